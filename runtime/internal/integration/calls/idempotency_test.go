package calls_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/tenon-gateway/tenon/internal/fault"
	. "github.com/tenon-gateway/tenon/runtime/internal/integration/harness"
)

var countOnce = Script(Step{"count"})

func isReplay(r *Reply) bool { return r.OK().Header.Get("Idempotent-Replayed") == "true" }

func TestRetriesWithAKeyRunOnceEvenAtOnceOrAfterARestart(t *testing.T) {
	t.Parallel()
	g := Start(t)
	a := g.SignUp().WithProbe()
	const retries = 30
	replies, ran := Async(retries, func(int) *Reply { return a.CallOnce("k", "n", "run", countOnce) }), 0
	for range retries {
		r := <-replies
		Equal(t, "count", r.Last().N, 1)
		if !isReplay(r) {
			ran++
		}
	}
	Equal(t, "replies that are no replay", ran, 1)
	g.Restart()
	a.Upload(Probe().At(2)).OK()
	Equal(t, "with other spacing", a.CallOnce("k", "n", "run", ` { "steps": [["count"]] }`).Last().N, 1)
	a.CallOnce("k", "n", "run", Script(Step{"count"}, Step{"count"})).Fails(fault.Conflict, "Idempotency-Key")
	Equal(t, "count", a.CountAt("n"), 1)
	Equal(t, "rows", len(a.Audit("invocation")), 1)
}

func TestAKeyIsScopedAndLookedUpAfterAuthorization(t *testing.T) {
	t.Parallel()
	g := Start(t)
	a := g.SignUp().WithProbe()
	admin := a.Mint("tools:invoke", "tools:admin")
	for what, r := range map[string]*Reply{
		"first call": admin.CallOnce("k", "n", "act", countOnce),
		"key":        admin.CallOnce("K", "n", "act", countOnce),
		"node":       admin.CallOnce("k", "m", "act", countOnce),
		"tool":       admin.CallOnce("k", "n", "run", countOnce),
		"caller":     a.CallOnce("k", "n", "act", countOnce),
		"tenant":     g.SignUp().WithProbe().Mint("*").CallOnce("k", "n", "act", countOnce),
	} {
		Equal(t, what+" is a replay", isReplay(r), false)
	}
	Equal(t, "a new token of the same caller gets a replay", isReplay(a.Mint("*").CallOnce("k", "n", "act", countOnce)), true)
	a.Mint("tools:invoke").CallOnce("k", "n", "act", countOnce).Fails(fault.ScopeDenied)
	a.Mint("audit:read").CallOnce("k", "n", "run", countOnce).Fails(fault.ScopeDenied)
	a.CallOnce(strings.Repeat("k", 256), "n", "run", countOnce).Fails(fault.BadRequest, "255")

	a.Run("n", Step{"kv_clear", InState}).OK()
	Equal(t, "a replay after the state is cleared", isReplay(admin.CallOnce("k", "n", "act", countOnce)), true)
}

func TestAFailedCallDoesNotUseUpItsKey(t *testing.T) {
	t.Parallel()
	a := Start(t).SignUp().WithProbe()
	input := Script(Step{"count"}, Step{"kv_get", InKV, "ready", nil}, Step{"need", LastN, 0})
	a.CallOnce("k", "n", "run", input).Fails(fault.ToolFailed)
	a.Raise("ready")
	Equal(t, "a replay", isReplay(a.CallOnce("k", "n", "run", input)), false)
	Equal(t, "count", a.CountAt("n"), 1)
}

func TestAStoredReplySharesTheFateOfItsWrites(t *testing.T) {
	t.Parallel()
	for name, landed := range map[string]bool{"lost": false, "landed": true} {
		t.Run(name, func(t *testing.T) {
			g, s := StartStalling(t)
			a := g.SignUp().WithProbe()
			send := func(int) *Reply { return a.CallOnce("k", "n", "run", Script(WriteHeld, Step{"count"})) }
			first := Async(1, send)
			Eventually(t, "the sync starts", s.Reached.Load)
			retry := Async(1, send)
			a.Run("m", Step{"sleep", 50}).OK()
			Equal(t, "replies before the sync", len(first)+len(retry), 0)
			s.FailSync(g, landed)
			(<-first).Fails(fault.Unavailable)
			ranAgain := false
			if r := <-retry; r.Status == http.StatusOK { // it arrived only after the failure
				ranAgain = !isReplay(r)
			}
			last := send(0)
			Equal(t, "it ran again", ranAgain || !isReplay(last), !landed)
			Equal(t, "count in the reply", last.Last().N, 1)
			Equal(t, "count", a.CountAt("n"), 1)
		})
	}
}
