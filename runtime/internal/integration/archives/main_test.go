// Package archives_test tests backups, exports and imports, and files of released formats.
package archives_test

import (
	"testing"

	"github.com/tenon-gateway/tenon/runtime/internal/integration/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }
