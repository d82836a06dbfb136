// Package manual_test tests that the reference pages agree with the tables in the code.
package manual_test

import (
	"testing"

	"github.com/tenon-gateway/tenon/runtime/internal/integration/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }
