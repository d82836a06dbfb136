package calls_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/tenon-gateway/tenon/internal/fault"
	. "github.com/tenon-gateway/tenon/runtime/internal/integration/harness"
)

var lastFailure = Step{"last_error", nil}

// callTo returns a step that runs steps on another node.
func callTo(node, tool string, steps ...Step) Step {
	return Step{"actor_call", node, tool, ToJSON(Script(steps...)), nil}
}

// calleeResults returns the results of the script that an actor_call ran.
func calleeResults(t *testing.T, call Result) []Result {
	t.Helper()
	if call.N < 0 {
		t.Fatalf("actor_call returned %d", call.N)
	}
	return ParseReport(t, []byte(call.Out))
}

// wantRefusal takes the results of a host call and of the last_error after it.
func wantRefusal(t *testing.T, got []Result, rc int64, words string) {
	t.Helper()
	if got[0].N != rc || !strings.Contains(got[1].Out, words) {
		t.Fatalf("got %d and %q, want %d and %q", got[0].N, got[1].Out, rc, words)
	}
}

func TestACalleeRunsForTheSameCallerAndCommitsOnItsOwn(t *testing.T) {
	t.Parallel()
	g := Start(t)
	a, stranger := g.SignUp().WithProbe(), g.SignUp().WithProbe()
	got := a.Mint("tools:invoke").Run("a", Step{"context", 4, nil}, callTo("b", "run", Step{"context", 2, nil}, Step{"context", 3, nil}, Step{"context", 4, nil})).Results()
	callee := calleeResults(t, got[1])
	Equal(t, "node, caller and request", [3]Result(callee), [3]Result{Found("b"), Found("test"), got[0]})

	a.Run("a", Step{"count"}, callTo("b", "run", Step{"count"}), Step{"trap"}).Fails(fault.ToolCrashed)
	Equal(t, "counts after the caller failed", [2]int{a.CountAt("a"), a.CountAt("b")}, [2]int{0, 1})
	wantRefusal(t, a.Run("a", callTo("b", "run", Step{"count"}, Step{"end", 1, "no"}), lastFailure, Step{"count"}).Results(), RCInvalid, "E_TOOL_FAILED: no")
	Equal(t, "counts after the callee failed", [2]int{a.CountAt("a"), a.CountAt("b")}, [2]int{1, 1})
	Equal(t, "another tenant's node", stranger.CountAt("b"), 0)

	wantRefusal(t, a.Run("a", callTo("b", "missing"), lastFailure).Results(), RCNotFound, "missing")
	wantRefusal(t, a.Run("a", callTo(stranger.ID.String()+":b", "run"), lastFailure).Results(), RCInvalid, "E_BAD_REQUEST")
	wantRefusal(t, a.Run("a", Step{"actor_call", "b", "run", "[]", nil}, lastFailure).Results(), RCInvalid, "E_INVALID_INPUT")
}

func TestACycleOfCallsFailsAtOnce(t *testing.T) {
	t.Parallel()
	a := Start(t).SignUp().WithProbe()
	back := []Step{callTo("a", "run"), lastFailure}
	wantRefusal(t, a.Run("a", back...).Results(), RCInvalid, "cycle")
	wantRefusal(t, calleeResults(t, a.Run("a", callTo("b", "run", back...)).Last()), RCInvalid, "cycle")
	third := calleeResults(t, a.Run("a", callTo("b", "run", callTo("c", "run", back...))).Last())[0]
	wantRefusal(t, calleeResults(t, third), RCInvalid, "cycle")

	nodes := []string{"a", "b"}
	crossed := Async(2, func(i int) *Reply {
		return a.Run(nodes[i], Step{"object_put", nodes[i], ""}, Step{"await", "go"}, callTo(nodes[1-i], "run", Step{"count"}), lastFailure)
	})
	a.AwaitObject("a")
	a.AwaitObject("b")
	a.Raise("go")
	one, other := (<-crossed).Results()[2:], (<-crossed).Results()[2:]
	if one[0].N >= 0 {
		one, other = other, one
	}
	wantRefusal(t, one, RCInvalid, "cycle")
	Equal(t, "the call that came first", calleeResults(t, other[0])[0].N, 1)
}

func TestCallsNestOnlySoDeep(t *testing.T) {
	t.Parallel()
	a := Start(t, Limit("max-call-depth", "2")).SignUp().WithProbe()
	first := a.Run("a", callTo("b", "run", callTo("c", "run", callTo("d", "run"), lastFailure))).Last()
	wantRefusal(t, calleeResults(t, calleeResults(t, first)[0]), RCTooLarge, "2 deep")
}

func TestACalleeHasOnlyItsCallersTime(t *testing.T) {
	t.Parallel()
	a := Start(t).SignUp().WithProbe()
	hasty := Probe().With("tools", []Object{Tool("hasty", "reversible")}).With("limits", Object{"timeout_ms": 300})
	hasty.Name = "hasty"
	a.Upload(hasty).OK()
	a.Call("a", "hasty", Script(callTo("b", "run", Step{"count"}, Step{"sleep", 20_000}))).Fails(fault.ToolTimeout)
	Equal(t, "count of a callee that was stopped", a.CountAt("b"), 0)

	holder := Async(1, func(int) *Reply { return a.Run("b", Step{"object_put", "started", ""}, Step{"await", "go"}) })
	a.AwaitObject("started")
	a.Call("a", "hasty", Script(callTo("b", "run", Step{"count"}))).Fails(fault.ToolTimeout)
	a.Raise("go")
	(<-holder).OK()
	Equal(t, "count of a callee that was busy", a.Run("b", Step{"count"}).Last().N, 1)
}

func TestAFullInstancePoolDoesNotDeadlockCalls(t *testing.T) {
	t.Parallel()
	const callers = 20
	a := Start(t, Limit("max-guest-memory", "64MiB"), Limit("max-tenant-memory", "64MiB")).SignUp().WithProbe() // room for one
	replies := Async(callers, func(i int) *Reply {
		return a.Run(fmt.Sprint("a", i), callTo(fmt.Sprint("b", i), "run", callTo("shared", "run", Step{"count"})))
	})
	for range callers {
		calleeResults(t, calleeResults(t, (<-replies).Last())[0])
	}
	Equal(t, "count", a.CountAt("shared"), callers)
}

func TestACallWaitsForTheCallersEarlierWrites(t *testing.T) {
	t.Parallel()
	var log Transcript
	g, s := StartStalling(t, log.Attach)
	a := g.SignUp().WithProbe()
	write := Async(1, func(int) *Reply { return a.Run("a", WriteHeld) })
	Eventually(t, "the sync starts", s.Reached.Load)
	call := Async(1, func(int) *Reply { return a.Run("a", callTo("b", "run", Step{"log", 1, "callee"})) })
	a.Run("m", Step{"sleep", 50}).OK()
	Equal(t, "callees before the sync", log.Count("text=callee"), 0)
	s.Ending <- nil
	(<-write).OK()
	(<-call).OK()
	Equal(t, "callees", log.Count("text=callee"), 1)
}

func TestNoEventReachesAHigherSafetyClass(t *testing.T) {
	t.Parallel()
	a := Start(t).SignUp().WithProbe() // its token may actuate
	classes := []string{"look", "run", "act"}
	for from, caller := range classes {
		for to, callee := range classes {
			n := a.Call("a", caller, Script(callTo("b", callee))).Last().N
			Equal(t, caller+" is denied "+callee, n == RCDenied, to > from)
			Equal(t, caller+" reaches "+callee, n >= 0, to <= from)
		}
	}
	lowered := a.Call("a", "act", Script(callTo("b", "run", callTo("c", "act"), lastFailure))).Last()
	wantRefusal(t, calleeResults(t, lowered), RCDenied, "physical_actuation")
	a.Run("a", On("alarm", callTo("b", "act"), lastFailure, Step{"note", InState, "rang"}), RingNow).OK()
	wantRefusal(t, a.Noted("a", "rang"), RCDenied, "physical_actuation")
	Equal(t, "denials", len(a.PayloadsOf("safety", "actuation_denied")), 4)
	Equal(t, "allowed: four by the token, and one by a tool", len(a.PayloadsOf("safety", "actuation_allowed")), 5)
}

func TestAnActuationIsOnRecordBeforeItRuns(t *testing.T) {
	t.Parallel()
	a := Start(t).SignUp().WithProbe()
	running := Async(1, func(int) *Reply {
		return a.Call("n", "act", Script(Step{"object_put", "started", ""}, Step{"await", "go"}, Step{"trap"}))
	})
	a.AwaitObject("started")
	Equal(t, "node in the row", a.PayloadsOf("safety", "actuation_allowed")[0]["node"], any("n"))
	a.Raise("go")
	(<-running).Fails(fault.ToolCrashed)
	Equal(t, "rows", len(a.Audit("safety")), 1)
}
