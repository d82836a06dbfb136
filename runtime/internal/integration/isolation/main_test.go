// Package isolation_test tests that no route and no host call reaches another tenant.
package isolation_test

import (
	"testing"

	"github.com/tenon-gateway/tenon/runtime/internal/integration/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }
