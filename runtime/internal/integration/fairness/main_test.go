// Package fairness_test tests that a tree is charged for the memory, time and connections that it takes.
package fairness_test

import (
	"testing"

	"github.com/tenon-gateway/tenon/runtime/internal/integration/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }
