package calls_test

import (
	"strings"
	"testing"

	"github.com/tenon-gateway/tenon/internal/fault"
	. "github.com/tenon-gateway/tenon/runtime/internal/integration/harness"
)

func TestSchemasGuardInputAndOutput(t *testing.T) {
	t.Parallel()
	a := Start(t, Limit("max-output", "1KiB")).SignUp()
	strict := Tool("strict", "reversible")
	strict["input_schema"] = Object{"type": "object", "required": []string{"steps"}}
	strict["output_schema"] = Object{"type": "integer"}
	a.Upload(Probe().With("tools", []Object{strict, Tool("run", "reversible")})).OK()

	a.Call("n", "strict", nil).Fails(fault.InvalidInput, "steps")
	a.Call("n", "strict", "{").Fails(fault.BadRequest, "JSON")
	a.Call("n", "strict", Script(Step{"count"}, Step{"end", 0, `"text"`})).Fails(fault.ToolFailed, "output schema")
	a.Run("n", Step{"count"}, Step{"end", 0, "{"}).Fails(fault.ToolFailed, "not valid JSON")
	a.Run("n", Step{"count"}, Step{"end", 0, strings.Repeat("1", 1025)}).Fails(fault.TooLarge, "output")
	Equal(t, "output", a.Call("n", "strict", Script(Step{"end", 0, " 7 "})).OK().Text(), " 7 ")
	Equal(t, "no output", a.Run("n", Step{"end", 0, ""}).OK().Text(), "null")
	Equal(t, "count after refused outputs", a.Run("n", Step{"count"}).Last().N, 1)
}

func TestAFailedEventLeavesOnlyItsAuditRows(t *testing.T) {
	t.Parallel()
	a := Start(t).SignUp()
	a.Upload(Probe().With("limits", Object{"timeout_ms": 1000})).OK()
	endings := []struct {
		step  Step
		code  fault.Code
		words string
	}{
		{Step{"end", 1, "out of stock"}, fault.ToolFailed, "out of stock"},
		{Step{"end", 3, ""}, fault.ToolFailed, "status 3"},
		{Step{"trap"}, fault.ToolCrashed, "step_trap"},
		{Step{"exit", 0}, fault.ToolCrashed, "exited with status 0"},
		{Step{"sleep", 3_600_000}, fault.ToolTimeout, "1s"},
	}
	for i, e := range endings {
		a.Run("n", Step{"count"}, Step{"kv_put", InKV, "k", "v", 0}, Step{"audit", "tried", ""}, e.step).Fails(e.code, e.words)
		Equal(t, "plugin rows", len(a.Audit("plugin")), i+1)
		if row := a.Audit("invocation")[i]; !strings.Contains(row.PayloadJSON, string(e.code)) {
			t.Errorf("%s is recorded as %s", e.code, row.PayloadJSON)
		}
	}
	a.Do("GET", "/kv/k", nil).Fails(fault.NotFound)
	Equal(t, "count", a.Run("n", Step{"count"}).Last().N, 1)
}

func TestActuationNeedsAdminAndEveryDecisionIsLogged(t *testing.T) {
	t.Parallel()
	a := Start(t).SignUp().WithProbe()
	const denials = 110 // more than the admin log takes in a burst
	invoker := a.Mint("tools:invoke")
	replies := Async(denials, func(int) *Reply { return invoker.Call("n", "act", Script(Step{"count"})) })
	for range denials {
		(<-replies).Fails(fault.ScopeDenied, "tools:admin")
	}
	Equal(t, "count", a.Mint("tools:invoke", "tools:admin").Call("n", "act", Script(Step{"count"})).Last().N, 1)
	rows := a.Audit("safety")
	Equal(t, "safety rows", len(rows), denials+1)
	Equal(t, "first", rows[0].EventType, "actuation_denied")
	Equal(t, "last", rows[denials].EventType, "actuation_allowed")
}

func TestStateBelongsToOnePluginInOneNode(t *testing.T) {
	t.Parallel()
	a := Start(t).SignUp().WithProbe()
	second := Probe().With("tools", []Object{Tool("second", "reversible")})
	second.Name = "second"
	a.Upload(second).OK()
	a.Run("n", Step{"count"}).OK()
	Equal(t, "another node", a.Run("m", Step{"count"}).Last().N, 1)
	Equal(t, "another plugin", a.Call("n", "second", Script(Step{"count"})).Last().N, 1)
	Equal(t, "the same", a.Run("n", Step{"count"}).Last().N, 2)
}
