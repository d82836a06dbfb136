// Package deploy_test tests uploading, upgrading and reloading plugins, and the keys that sign them.
package deploy_test

import (
	"testing"

	"github.com/tenon-gateway/tenon/runtime/internal/integration/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }
