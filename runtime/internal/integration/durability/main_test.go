// Package durability_test tests that nothing leaves a gateway before the sync that it rests on.
package durability_test

import (
	"testing"

	"github.com/tenon-gateway/tenon/runtime/internal/integration/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }
