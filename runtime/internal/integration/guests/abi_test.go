package guests_test

import (
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tenon-gateway/tenon/hostabi"
	"github.com/tenon-gateway/tenon/internal/fault"
	. "github.com/tenon-gateway/tenon/runtime/internal/integration/harness"
)

// needs returns the capability that f needs in a space.
func needs(f hostabi.Function, space int) hostabi.Capability {
	if strings.HasPrefix(f.Params, "space") {
		return []hostabi.Capability{hostabi.State, hostabi.KV}[space]
	}
	return f.Needs
}

// isDenied reports whether a host call is refused before it starts, rather than for its arguments.
func isDenied(a *Tenant, tool string, s Step) bool {
	a.G.T.Helper()
	got := a.Call("n", tool, Script(s, Step{"last_error", nil})).Results()
	return got[0].N == RCDenied && strings.Contains(got[1].Out, "lacks the capability")
}

func TestAHostCallNeedsExactlyItsCapability(t *testing.T) {
	t.Parallel()
	a := Start(t).SignUp()
	var used hostabi.Capability
	for _, f := range hostabi.Table {
		used |= f.Needs
	}
	names := slices.Sorted(maps.Keys(hostabi.Capabilities))
	for i, missing := range names {
		if hostabi.Capabilities[missing]&used == 0 {
			continue
		}
		a.Upload(Probe().At(int64(i+1)).With("capabilities", slices.Delete(slices.Clone(names), i, i+1))).OK()
		for _, f := range hostabi.Table {
			for space := range 2 {
				denied := isDenied(a, "run", StepFor(f, space, "k"))
				Equal(t, f.Name+" is denied without "+missing, denied, needs(f, space) == hostabi.Capabilities[missing])
			}
		}
	}
}

func TestReadOnlyToolsCannotWrite(t *testing.T) {
	t.Parallel()
	a := Start(t).SignUp().WithProbe()
	a.Run("n", Step{"kv_put", InState, "k", "v", 0}, Step{"kv_put", InKV, "k", "v", 0}, Step{"object_put", "k", "v"}).OK()
	for _, f := range hostabi.Table {
		for space := range 2 {
			Equal(t, f.Name+" is denied", isDenied(a, "look", StepFor(f, space, "k")), f.Writes)
		}
	}
	for _, r := range a.Run("n", Step{"kv_get", InState, "k", nil}, Step{"kv_get", InKV, "k", nil}, Step{"object_get", "k", nil}).Results() {
		Equal(t, "value", r, Found("v"))
	}
}

func TestEveryPointerIsChecked(t *testing.T) {
	t.Parallel()
	a := Start(t).SignUp().WithProbe()
	for _, f := range hostabi.Table {
		good := StepFor(f, InState, "k")
		for i := 1; i < len(good); i++ {
			if _, isNumber := good[i].(int); isNumber {
				continue
			}
			for _, span := range []Step{{1 << 30, 1}, {16, -1}, {-1, 2}} {
				a.Run("n", slices.Concat(good[:i], span, good[i+1:])).Fails(fault.ToolCrashed, "outside the guest's memory", f.Name)
			}
		}
	}
}

func TestHostCalls(t *testing.T) {
	t.Parallel()
	a := Start(t, Limit("max-key", "16"), Limit("max-value", "16"), Limit("max-event-audit", "1KiB")).SignUp().WithProbe().Mint("*")
	long := strings.Repeat("x", 17)
	cases := []struct {
		step Step
		want Result
	}{
		{Step{"context", 0, nil}, Found("run")},
		{Step{"context", 1, nil}, Found(a.ID.String())},
		{Step{"context", 2, nil}, Found("n")},
		{Step{"context", 3, nil}, Found("test")},
		{Step{"context", 5, nil}, Result{N: RCInvalid}},

		{Step{"kv_put", InState, "b", "value", 0}, Result{}},
		{Step{"kv_put", InState, "a", "", 0}, Result{}},
		{Step{"kv_get", InState, "a", nil}, Found("")},
		{Step{"kv_get", InKV, "b", nil}, Result{N: RCNotFound}},
		{Step{"kv_get", InState, "b", 0, 0}, Result{N: 5}},
		{Step{"kv_delete", InState, "b"}, Result{}},
		{Step{"last_result", nil}, Found("value")},
		{Step{"kv_put", InState, "c", "1", 60}, Result{}},
		{Step{"kv_list", InState, "", "", 10, nil}, Found("\x01\x00\x00\x00a\x01\x00\x00\x00c")},
		{Step{"kv_list", InState, "", "a", 1, nil}, Found("\x01\x00\x00\x00c")},
		{Step{"kv_clear", InState}, Result{}},
		{Step{"kv_list", InState, "", "", 10, nil}, Found("")},
		{Step{"kv_list", InState, "", "", 0, nil}, Result{N: RCInvalid}},
		{Step{"kv_list", InState, "", "", 1001, nil}, Result{N: RCInvalid}},
		{Step{"kv_get", 2, "a", nil}, Result{N: RCInvalid}},
		{Step{"kv_put", InKV, "", "v", 0}, Result{N: RCInvalid}},
		{Step{"kv_put", InKV, "\x00", "v", -1}, Result{N: RCInvalid}},
		{Step{"kv_put", InKV, long, "v", 0}, Result{N: RCTooLarge}},
		{Step{"kv_put", InKV, "k", long, 0}, Result{N: RCTooLarge}},

		{Step{"object_put", "o", "hello"}, Result{}},
		{Step{"object_size", "o"}, Result{N: 5}},
		{Step{"object_get", "o", nil}, Found("hello")},
		{Step{"object_range", "o", 3, 10, nil}, Found("lo")},
		{Step{"object_range", "o", 1, 0, nil}, Found("")},
		{Step{"object_range", "o", 5, 1, nil}, Found("")},
		{Step{"object_range", "o", -1, 1, nil}, Result{N: RCInvalid}},
		{Step{"object_range", "o", 0, 4<<20 + 1, nil}, Result{N: RCTooLarge}},
		{Step{"object_list", "", "", 10, nil}, Found("\x01\x00\x00\x00o")},
		{Step{"object_delete", "o"}, Result{}},
		{Step{"object_delete", "o"}, Result{}},
		{Step{"object_size", "o"}, Result{N: RCNotFound}},

		{Step{"audit", "moved", `{"b": 1.0, "a": 2}`}, Result{}},
		{Step{"audit", "", "1"}, Result{N: RCInvalid}},
		{Step{"audit", "t", "1,2"}, Result{N: RCInvalid}},
		{Step{"audit", "t", `"` + strings.Repeat("x", 1024) + `"`}, Result{N: RCTooLarge}},
	}
	var steps []Step
	for _, c := range cases {
		steps = append(steps, c.step)
	}
	for i, got := range a.Run("n", steps...).Results() {
		if got != cases[i].want {
			t.Errorf("%.100v: got %+v, want %+v", cases[i].step, got, cases[i].want)
		}
	}
	rows := a.Audit("plugin")
	if len(rows) != 1 || !strings.Contains(rows[0].PayloadJSON, `"data":{"a":2,"b":1},"name":"moved"`) {
		t.Errorf("plugin log: %+v", rows)
	}
	r := a.Run("n", Step{"context", 4, nil})
	Equal(t, "request ID", r.Last().Out, r.Header.Get("X-Request-Id"))
}

func TestGuestsGetTheRealClockAndRandomnessAndNothingElse(t *testing.T) {
	t.Parallel()
	a := Start(t).SignUp().WithProbe()
	before := time.Now().UnixMilli()
	got := a.Run("n", Step{"sleep", 20}, Step{"now"}, Step{"random", nil}, Step{"inherited"}).Results()
	if now := got[1].N; now < before+20 || now > time.Now().UnixMilli() {
		t.Errorf("the guest's clock reads %d after a sleep from %d", now, before)
	}
	Equal(t, "variables, arguments and folders", got[3].N, 0)
	a.Run("n", Step{"trap"}).Fails(fault.ToolCrashed)
	if again := a.Run("n", Step{"random", nil}).Last(); again.N != 16 || again == got[2] {
		t.Errorf("a new instance drew %+v after %+v", again, got[2])
	}
}
