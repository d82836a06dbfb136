// Package stops_test tests that an ended token does nothing more, and that nobody can prevent its end.
package stops_test

import (
	"testing"

	"github.com/tenon-gateway/tenon/runtime/internal/integration/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }
