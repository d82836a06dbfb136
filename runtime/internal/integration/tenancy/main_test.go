// Package tenancy_test tests trees of tenants: barriers, quotas, suspension, purges and the operator.
package tenancy_test

import (
	"testing"

	"github.com/tenon-gateway/tenon/runtime/internal/integration/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }
