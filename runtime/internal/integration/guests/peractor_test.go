package guests_test

import (
	"testing"
	"time"

	"github.com/tenon-gateway/tenon/internal/fault"
	. "github.com/tenon-gateway/tenon/runtime/internal/integration/harness"
)

func perActorProbe() Plugin { return Probe().With("instance", "per_actor") }

func usesAt(a *Tenant, node string) int64 {
	a.G.T.Helper()
	return a.Run(node, Step{"uses"}).Last().N
}

func TestAnActorKeepsItsInstanceUntilAFailureOrAnUpgrade(t *testing.T) {
	t.Parallel()
	a := Start(t, AlarmBackoff(time.Hour)).SignUp()
	a.Upload(Probe().With("instance", "each")).Fails(fault.InvalidPlugin, "per_actor")
	a.Upload(perActorProbe()).OK()
	for want := range int64(3) {
		Equal(t, "uses of one", usesAt(a, "n"), want+1)
		Equal(t, "uses of another", usesAt(a, "m"), want+1)
	}
	a.Run("n", On("alarm", Step{"uses"}, Step{"note", InState, "rang"}), RingNow).OK()
	Equal(t, "uses in an alarm", a.Noted("n", "rang")[0].N, 4)

	for what, failure := range map[string]Step{"a status": {"end", 1, "no"}, "a trap": {"trap"}, "refused output": {"end", 0, "{"}} {
		Equal(t, what+" fails", a.Run("n", failure).Status >= 400, true)
		Equal(t, "uses after "+what, usesAt(a, "n"), 1)
	}
	a.Run("n", On("alarm", Step{"end", 1, "no"}), RingNow).OK()
	Eventually(t, "the alarm has failed", func() bool { return len(a.PayloadsOf("invocation", "alarm_fired")) == 2 })
	Equal(t, "uses after a failed alarm", usesAt(a, "n"), 1)

	Equal(t, "uses of the other", usesAt(a, "m"), 4)
	a.Upload(perActorProbe().At(2)).OK()
	Equal(t, "uses after an upgrade", usesAt(a, "m"), 1)
}

func TestAnActorsInstanceGoesWithItsEviction(t *testing.T) {
	t.Parallel()
	g := Start(t, Limit("idle-timeout", "20ms"))
	a := g.SignUp()
	a.Upload(perActorProbe()).OK()
	usesAt(a, "n")
	Eventually(t, "both are dropped", func() bool { return g.Engine.ActorCount() == 0 && a.Inside().InstanceMemory() == 0 })
	Equal(t, "uses", usesAt(a, "n"), 1)
}

func TestAnActorsInstanceDoesNotOutliveAFailedSync(t *testing.T) {
	t.Parallel()
	g, s := StartStalling(t)
	a := g.SignUp()
	a.Upload(perActorProbe()).OK()
	write := Async(1, func(int) *Reply { return a.Run("n", Step{"uses"}, WriteHeld) })
	s.FailSync(g, false)
	(<-write).Fails(fault.Unavailable)
	Equal(t, "uses", usesAt(a, "n"), 1)
}
