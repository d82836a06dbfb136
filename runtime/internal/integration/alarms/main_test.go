// Package alarms_test tests alarms: when they fire, and what happens when they fail.
package alarms_test

import (
	"testing"

	"github.com/tenon-gateway/tenon/runtime/internal/integration/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }
