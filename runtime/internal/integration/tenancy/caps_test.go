package tenancy_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/tenon-gateway/tenon/internal/fault"
	. "github.com/tenon-gateway/tenon/runtime/internal/integration/harness"
)

func setCap(by, of *Tenant, flag, value string) *Reply {
	return by.Do("PATCH", of.AsMember(), Object{"limits": Object{flag: value}})
}

func rates(a *Tenant) string {
	var described struct {
		Usage struct {
			Requests int `json:"rate_limit"`
			Node     int `json:"node_rate_limit"`
		}
	}
	a.Manage("GET", "", nil).Into(&described)
	return fmt.Sprint(described.Usage.Requests, " ", described.Usage.Node)
}

func TestMintingWorksOnAFullQuotaWithinAnAllowance(t *testing.T) {
	t.Parallel()
	g := Start(t)
	parent := g.SignUp()
	child := parent.Enrol(false)
	early := parent.Mint("tools:read")
	child.Do("PUT", "/kv/k", strings.Repeat("x", 4<<10)).Want(http.StatusNoContent)
	parent.LimitTo("max-storage", "1KiB")
	stored := consumed(parent).Tree["stored_bytes"].Used

	minter := child.Mint("*")
	ask := Object{"sub": "s", "scopes": []string{"t:" + child.ID.String() + ":tools:read"}}
	const tries = 110
	replies, minted := Async(tries, func(int) *Reply { return minter.Do("POST", "/tokens", ask) }), 1
	for range tries {
		if r := <-replies; r.Status == http.StatusOK {
			minted++
		} else {
			r.Fails(fault.QuotaExceeded, "100 live tokens")
		}
	}
	Equal(t, "tokens minted", minted, 100)
	Equal(t, "the tree's bytes", consumed(parent).Tree["stored_bytes"].Used, stored)

	g.Restart()
	child.Do("POST", "/tokens", ask).Fails(fault.QuotaExceeded)
	parent = g.LogIn(parent.Key)
	spare := parent.Mint("tools:read")
	console := parent.ByCode(parent.LoginCode())
	console.Do("GET", "/kv", nil).OK()
	Equal(t, "listed tokens", ToJSON(parent.LiveTokens()), ToJSON([]string{early.JTI(), spare.JTI(), console.JTI()}))
	parent.Revoke(spare.JTI())
	spare.Do("GET", "/tools", nil).Fails(fault.Unauthenticated, "revoked")

	child.Revoke(minter.JTI()) // and with it all that it minted
	child.Mint("tools:read")
	child.Mint("tools:read")
	Equal(t, "the child's tokens", len(child.LiveTokens()), 2)
}

func TestAStorageCapCoversASubtreeBehindABarrier(t *testing.T) {
	t.Parallel()
	g := Start(t)
	top := g.SignUp()
	middle, sibling := top.Enrol(true), top.Enrol(false)
	low := middle.Enrol(true)
	big := strings.Repeat("x", 60<<10)
	low.Do("PUT", "/kv/k", big).Want(http.StatusNoContent)
	setCap(top, middle, "max-storage", "100KiB").OK()

	g.Restart() // after which low's bytes count before anything has loaded it
	for _, a := range []*Tenant{middle, low, low.Enrol(false)} {
		a.Do("PUT", "/kv/more", big).Fails(fault.QuotaExceeded, "cap of 100KiB")
		a.Do("PUT", "/objects/more", strings.NewReader(big)).Fails(fault.QuotaExceeded, "cap of 100KiB")
		Equal(t, "the limit shown", consumed(a).Tree["stored_bytes"].Limit, 100<<10)
	}
	sibling.Do("PUT", "/kv/more", big+big).Want(http.StatusNoContent)
	Equal(t, "the subtree's bytes", consumed(middle).Tree["stored_bytes"].Used, consumed(low).StoredBytes)
	Equal(t, "what low sees of others' bytes", consumed(low).Tree["stored_bytes"].Used, 0)

	setCap(middle, middle, "max-storage", "").Fails(fault.TenantDenied, "only an ancestor")
	setCap(sibling, middle, "max-storage", "").Fails(fault.TenantDenied)
	setCap(middle, low, "max-storage", "1GiB").OK()
	low.Do("PUT", "/kv/more", big).Fails(fault.QuotaExceeded, "cap of 100KiB")
	low.Do("DELETE", "/kv/k", nil).Want(http.StatusNoContent)
	middle.Do("PUT", "/objects/more", big).Want(http.StatusNoContent)
	setCap(top, middle, "max-storage", "").OK()
	low.Do("PUT", "/kv/more", big).Want(http.StatusNoContent)

	rows := middle.PayloadsOf("admin", "limits_changed")
	Equal(t, "rows in the capped tenant's log", len(rows), 3)
	Equal(t, "the first", fmt.Sprint(rows[0]["limit"], rows[0]["value"], rows[0]["tenant_id"]), "max-storage100KiB"+middle.ID.String())
	Equal(t, "rows in the ancestor's log", len(top.PayloadsOf("admin", "limits_changed")), 2)
}

func TestACapIsRaisedOnlyByWhoeverSetIt(t *testing.T) {
	t.Parallel()
	top := Start(t).SignUp()
	middle := top.Enrol(false)
	low := middle.Enrol(false)
	limit := func() int64 { return consumed(low).Tree["stored_bytes"].Limit }
	setCap(top, low, "max-storage", "2MiB").OK()
	setCap(middle, low, "max-storage", "").Fails(fault.TenantDenied, "higher up")
	setCap(middle, low, "max-storage", "3MiB").Fails(fault.TenantDenied, "higher up")
	setCap(middle, low, "max-storage", "1MiB").OK()
	Equal(t, "the lower cap", limit(), MiB)
	setCap(middle, low, "max-storage", "").OK()
	Equal(t, "the higher cap", limit(), 2*MiB)

	low.LimitTo("max-storage", "1KiB")
	setCap(top, low, "max-storage", "4MiB").Fails(fault.TenantDenied, "higher up")
	setCap(top, low, "max-storage", "").OK()
	Equal(t, "the operator's cap", limit(), 1<<10)
	low.Do("PUT", "/kv/k", strings.Repeat("x", 2<<10)).Fails(fault.QuotaExceeded, "cap of 1KiB")
	low.LimitTo("max-storage", "1TiB")
	Equal(t, "the tree's quota", limit(), 10<<30)

	for flag, value := range map[string]string{"max-storage": "much", "rate-limit": "0", "max-queued": "1MiB", "max-plugins": strings.Repeat("0", 64) + "1"} {
		setCap(top, low, flag, value).Fails(fault.BadRequest, flag)
	}
	top.Do("PATCH", low.AsMember(), Object{}).Fails(fault.BadRequest, "status")
	top.Do("PATCH", low.AsMember(), Object{"status": "suspended", "limits": Object{"rate-limit": "x"}}).Fails(fault.BadRequest)
	low.ExpectStatus("active")
}

func TestPluginsAndDescendantsCanBeCapped(t *testing.T) {
	t.Parallel()
	top := Start(t).SignUp()
	middle := top.Enrol(true)
	top.Do("PATCH", middle.AsMember(), Object{"limits": Object{"max-plugins": "1", "max-descendants": "1"}}).OK()
	low := middle.Enrol(false).WithEcho()
	for _, a := range []*Tenant{middle, low} {
		a.Do("POST", "/invites", nil).Fails(fault.QuotaExceeded, "cap of 1 descendants")
		a.Upload(Answering("other", 1)).Fails(fault.QuotaExceeded, "cap of 1 plugins")
	}
	top.WithEcho().Enrol(false)
	Equal(t, "plugins and descendants", fmt.Sprint(consumed(middle).Tree["plugins"], consumed(middle).Tree["descendants"]), "{1 1} {1 1}")
}

func TestARateCoversASubtreeOnlyWhereOneIsSet(t *testing.T) {
	t.Parallel()
	g := Start(t)
	top := g.SignUp()
	middle := top.Enrol(true)
	low := middle.Enrol(false).WithEcho()
	list := func(a *Tenant) func() *Reply { return func() *Reply { return a.Do("GET", "/kv", nil) } }

	top.LimitTo("node-rate-limit", "1")
	low.LimitTo("node-rate-limit", "0")
	untilThrottled(t, "node n", func() *Reply { return low.Call("n", "echo", nil) })
	top.LimitTo("node-rate-limit", "")

	setCap(top, middle, "rate-limit", "20000").OK()
	Equal(t, "a cap above the gateway's rate", rates(low), "10000 0")
	top.LimitTo("rate-limit", "15000")
	Equal(t, "the operator's higher rate", rates(low), "15000 0")

	setCap(top, middle, "rate-limit", "1").OK()
	untilThrottled(t, "shares with an ancestor", list(low))
	for range 20 {
		list(top)().OK()
	}
	setCap(top, middle, "rate-limit", "").OK()
	top.LimitTo("rate-limit", "1")
	low.LimitTo("rate-limit", "5000")
	Equal(t, "a descendant's rate", rates(low), "1 0")
	untilThrottled(t, "shares with an ancestor", list(low))

	top.LimitTo("rate-limit", "")
	low.LimitTo("rate-limit", "")
	g.Restart(Limit("rate-limit", "1"))
	untilThrottled(t, "its limit", list(low))
	list(middle)().OK()
	list(top)().OK()
}

func TestRatesUnderCapsDoNotAllocate(t *testing.T) {
	top := Start(t).SignUp()
	low := top.Enrol(false).Enrol(false)
	top.LimitTo("rate-limit", "15000")
	setCap(top, low, "rate-limit", "12000").OK()
	inside := low.Inside()
	Equal(t, "allocations", testing.AllocsPerRun(1000, func() { Check(t, inside.Throttle()) }), 0)
}
