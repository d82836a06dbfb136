package audit_test

import (
	"testing"

	"github.com/tenon-gateway/tenon/internal/chain"
	"github.com/tenon-gateway/tenon/internal/fault"
	. "github.com/tenon-gateway/tenon/runtime/internal/integration/harness"
)

func TestCheckpointRoute(t *testing.T) {
	t.Parallel()
	g := Start(t)
	a, b := g.SignUp(), g.SignUp()
	keys, err := chain.ParseKeys(g.Do("GET", "/.well-known/jwks.json", nil).OK().Body)
	Check(t, err)
	fetch := func() (proof chain.Proof) {
		a.Do("GET", "/audit/admin/checkpoint", nil).Into(&proof)
		span, err := proof.Open(keys)
		Check(t, err)
		rows := a.Audit("admin")
		Equal(t, "tenant", span.To.Tenant, a.ID)
		Equal(t, "origin", span.To.Origin, rows[0].Hash())
		Equal(t, "seq", span.To.Seq, int64(len(rows)))
		Equal(t, "hash", span.To.Hash, rows[len(rows)-1].Hash())
		return proof
	}
	first := fetch()
	g.Restart()
	Equal(t, "the checkpoint of a head that has not moved", fetch(), first)

	a.Mint("tools:read").Do("GET", "/audit/admin/checkpoint", nil).Fails(fault.ScopeDenied)
	b.DoAt(a.ID.String(), "GET", "/audit/admin/checkpoint", nil).Fails(fault.TenantDenied)
	a.Do("GET", "/audit/other/checkpoint", nil).Fails(fault.NotFound, "admin")
	a.Bearing(first.Checkpoint).Do("GET", "", nil).Fails(fault.Unauthenticated)
	Equal(t, "a new checkpoint once it has", fetch() != first, true)
}

// Every denied actuation is recorded, so a flood must be turned away before it is decided.
func TestAFloodOfDeniedActuationsIsTurnedAway(t *testing.T) {
	t.Parallel()
	g := Start(t, Limit("max-storage", "1MiB"), Limit("rate-limit", "100000"))
	a := g.SignUp().WithProbe()
	invoker := a.Mint("tools:invoke")
	denied, turnedAway := 0, 0
	for turnedAway < 50 {
		replies := Async(50, func(int) *Reply { return invoker.Call("n", "act", Script()) })
		for range 50 {
			r := <-replies
			if code, _ := r.Failure(); code == fault.RateLimited || code == fault.QuotaExceeded {
				turnedAway++
			} else {
				r.Fails(fault.ScopeDenied)
				denied++
			}
		}
		if denied > 2000 {
			t.Fatalf("%d calls were denied, and the flood goes on", denied)
		}
	}
	Equal(t, "some calls were decided", denied > 0, true)
	Equal(t, "rows in the safety log", len(a.Audit("safety")), denied)
}
