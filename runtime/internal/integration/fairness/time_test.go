package fairness_test

import (
	"fmt"
	"testing"

	"github.com/tenon-gateway/tenon/internal/fault"
	. "github.com/tenon-gateway/tenon/runtime/internal/integration/harness"
)

func TestAWaitForALaneIsNotHeldAgainstTheTimeLimit(t *testing.T) {
	t.Parallel()
	a := Start(t).SignUp()
	a.Upload(Probe().With("limits", Object{"timeout_ms": 100})).OK()
	const calls = 12 // on two processors, each waits far longer than its limit
	replies := Async(calls, func(i int) *Reply { return a.Run(fmt.Sprint("n", i), Step{"spin", "never"}) })
	for range calls {
		(<-replies).Fails(fault.ToolTimeout, "100ms")
	}
	var usage struct {
		Micros int64 `json:"guest_us"`
	}
	a.Do("GET", "/usage", nil).Into(&usage)
	between(t, "microseconds that the guests ran", usage.Micros, calls*100_000, calls*1_000_000)
}
