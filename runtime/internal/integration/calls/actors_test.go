package calls_test

import (
	"testing"

	"github.com/tenon-gateway/tenon/internal/fault"
	. "github.com/tenon-gateway/tenon/runtime/internal/integration/harness"
)

func TestFirstCallsToANewActorRunOneAtATime(t *testing.T) {
	t.Parallel()
	a := Start(t).SignUp().WithProbe()
	const calls = 50
	replies := Async(calls, func(int) *Reply { return a.Run("n", Step{"count"}) })
	counts := map[int64]bool{}
	for range calls {
		counts[(<-replies).Last().N] = true
	}
	Equal(t, "different counts", len(counts), calls)
	Equal(t, "stored count", a.Do("GET", "/nodes/n/state/probe/count", nil).OK().Text(), "50")
	Equal(t, "invocation rows", len(a.Audit("invocation")), calls)
}

func TestAFullMailboxRefusesOnlyItsOwnCalls(t *testing.T) {
	t.Parallel()
	a := Start(t, Limit("max-mailbox", "8")).SignUp().WithProbe()
	const calls, admitted = 50, 1 + 8
	replies := Async(calls, func(int) *Reply { return a.Run("slow", Step{"await", "go"}, Step{"count"}) })
	for range calls - admitted {
		Equal(t, "Retry-After", (<-replies).Fails(fault.Overloaded, "slow").Header.Get("Retry-After"), "1")
	}
	a.Run("other", Step{"count"}).OK()
	a.Raise("go")
	for range admitted {
		(<-replies).OK()
	}
	Equal(t, "next count", a.Run("slow", Step{"count"}).Last().N, admitted+1)
}

func TestIdleActorsAndInstancesAreDropped(t *testing.T) {
	t.Parallel()
	g := Start(t, Limit("idle-timeout", "10ms"))
	a := g.SignUp().WithProbe()
	inside := a.Inside()
	for i := range int64(3) {
		got := a.Run("n", Step{"count"}, Step{"uses"}).Results()
		Equal(t, "count", got[0].N, i+1)
		Equal(t, "uses of the instance", got[1].N, 1)
		Eventually(t, "all is dropped", func() bool { return g.Engine.ActorCount() == 0 && inside.InstanceMemory() == 0 })
	}
}
