// Package calls_test tests tool calls: their order in an actor, calls between actors, retries and logs.
package calls_test

import (
	"testing"

	"github.com/tenon-gateway/tenon/runtime/internal/integration/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }
