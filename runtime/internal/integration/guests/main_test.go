// Package guests_test tests what a guest may do: host calls, deadlines, memory and instances.
package guests_test

import (
	"testing"

	"github.com/tenon-gateway/tenon/runtime/internal/integration/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }
