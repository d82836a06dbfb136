// Package audit_test tests audit logs, their checkpoints and their exports.
package audit_test

import (
	"testing"

	"github.com/tenon-gateway/tenon/runtime/internal/integration/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }
