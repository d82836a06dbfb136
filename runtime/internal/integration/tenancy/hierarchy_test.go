package tenancy_test

import (
	"encoding/json"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/internal/keyfile"
	. "github.com/tenon-gateway/tenon/runtime/internal/integration/harness"
)

func askToActAs(a *Tenant, other id.Tenant, scopes ...string) *Reply {
	var full []string
	for _, s := range scopes {
		full = append(full, "t:"+other.String()+":"+s)
	}
	return a.Do("POST", "/tokens", Object{"sub": "support", "scopes": full, "context_tenant": other})
}

// actAs returns the descendant with a token that a minted for it.
func actAs(a *Tenant, descendant *Tenant, scopes ...string) *Tenant {
	a.G.T.Helper()
	var issued struct{ Token string }
	askToActAs(a, descendant.ID, scopes...).Into(&issued)
	return descendant.Bearing(issued.Token)
}

// family makes T1 → T2 (self-managed) → T3, and T1 → T4.
func family(g *Gateway) (t1, t2, t3, t4 *Tenant) {
	t1 = g.SignUp()
	t2 = t1.Enrol(true)
	return t1, t2, t2.Enrol(false), t1.Enrol(false)
}

func TestSubtreeQueries(t *testing.T) {
	t.Parallel()
	g := Start(t)
	t1, t2, t3, t4 := family(g)
	stranger := g.SignUp()
	t1.Do("PATCH", t3.AsMember(), Object{"status": "suspended"}).OK() // status passes a barrier
	for range 2 {
		t1.WantSubtree("", t1, t4)
		t1.WantSubtree("mode=subtree&barrier_mode=all", t1, t4)
		t1.WantSubtree("barrier_mode=none", t1, t2, t3, t4)
		t1.WantSubtree("mode=root_only&barrier_mode=none", t1)
		t1.WantSubtree("barrier_mode=none&status=suspended", t3)
		t1.WantSubtree("status=suspended")
		t2.WantSubtree("", t2, t3)
		stranger.WantSubtree("barrier_mode=none", stranger)
		g.Restart()
	}
	Equal(t, "an empty page", strings.TrimSpace(t1.Do("GET", "/subtree?status=purged", nil).OK().Text()), `{"tenants":[]}`)
	for _, name := range []string{"mode", "barrier_mode", "status"} {
		t1.Do("GET", "/subtree?"+name+"=some", nil).Fails(fault.BadRequest, name, "some")
	}
	var profile Object
	t2.Do("GET", "", nil).Into(&profile)
	Equal[any](t, "parent", profile["parent_id"], t1.ID.String())
	t2.Do("PATCH", "", Object{"self_managed": false}).Into(&profile)
	Equal[any](t, "self_managed", profile["self_managed"], false)
	t1.WantSubtree("", t1, t2, t3, t4)

	// A parent, a sibling and a stranger all look like a tenant that does not exist.
	for _, send := range []func(id.Tenant) *Reply{
		func(other id.Tenant) *Reply { return t4.Do("GET", "/subtree/"+other.String()+"/usage", nil) },
		func(other id.Tenant) *Reply { return t4.Do("GET", "/subtree/"+other.String()+"/audit/admin", nil) },
		func(other id.Tenant) *Reply {
			return t4.Do("PATCH", "/subtree/"+other.String(), Object{"status": "suspended"})
		},
		func(other id.Tenant) *Reply { return askToActAs(t4, other, "shadow:read") },
	} {
		_, refusal := send(id.TenantOf("did:key:nobody")).Fails(fault.TenantDenied).Failure()
		for _, other := range []*Tenant{t1, t2, stranger} {
			send(other.ID).Fails(fault.TenantDenied, refusal)
		}
	}
}

func TestInvites(t *testing.T) {
	t.Parallel()
	g := Start(t, func(c *Config) { c.OpenEnrollment = false })
	a := g.DefaultTenant()
	join := func(invite string) *Reply {
		return g.Do("POST", InitPath, g.Accepting(invite, keyfile.NewTenant(), false))
	}

	// One works once, even in a race and across a restart.
	contested := a.Invitation().Invite
	var answers []Object
	for range 6 {
		answers = append(answers, g.Accepting(contested, keyfile.NewTenant(), false))
	}
	replies, joined := Async(len(answers), func(i int) *Reply { return g.Do("POST", InitPath, answers[i]) }), 0
	for range answers {
		if r := <-replies; r.Status == http.StatusOK {
			joined++
		} else {
			r.Fails(fault.EnrollmentDenied, "used")
		}
	}
	Equal(t, "children", joined, 1)
	g.Restart()
	join(contested).Fails(fault.EnrollmentDenied, "used")

	// It is no token, and no token is an invite.
	unused := a.Invitation()
	a.Bearing(unused.Invite).Do("GET", "", nil).Fails(fault.Unauthenticated, "typ")
	join(a.Token).Fails(fault.EnrollmentDenied, "typ")

	// It moves no tenant that exists, and such an attempt does not spend it.
	child := a.Enrol(false)
	g.Do("POST", InitPath, g.Accepting(child.Invitation().Invite, a.Key, false)).Fails(fault.Conflict, "sign-up")
	g.Do("POST", InitPath, g.Accepting(unused.Invite, child.Key, true)).OK()
	actAs(a, child, "shadow:read") // self_managed counted for nothing either
	join(unused.Invite).OK()

	// It can be revoked, by itself or with the token that asked for it.
	revoked, admin := a.Invitation(), a.Mint("tenants:admin")
	derived := admin.Invitation()
	a.Revoke(revoked.JTI)
	a.Revoke(admin.JTI())
	join(revoked.Invite).Fails(fault.EnrollmentDenied, "revoked")
	join(derived.Invite).Fails(fault.EnrollmentDenied, "revoked")

	pending := child.Invitation()
	a.Do("PATCH", child.AsMember(), Object{"status": "suspended"}).OK()
	join(pending.Invite).Fails(fault.EnrollmentDenied, "suspended")

	for range 8 {
		a = a.Enrol(false)
	}
	a.Do("POST", "/invites", nil).Fails(fault.QuotaExceeded, "8 ancestors")
}

func TestActingAsADescendant(t *testing.T) {
	t.Parallel()
	g := Start(t)
	t1, t2, t3, t4 := family(g)
	t4.Do("PUT", "/kv/k", "the child's").Want(http.StatusNoContent)
	t1.DoAt(t4.ID.String(), "GET", "/kv/k", nil).Fails(fault.TenantDenied)

	acting := actAs(t1, t4, "shadow:*", "tools:*", "devices:read", "audit:read", "tenants:read")
	Equal(t, "value", acting.DoAt(t4.ID.String(), "GET", "/kv/k", nil).OK().Text(), "the child's")
	acting.DoAt(t1.ID.String(), "GET", "/kv/k", nil).Fails(fault.TenantDenied)
	acting.Do("POST", "/invites", nil).Fails(fault.ScopeDenied)
	Equal(t, "act names the parent", strings.Contains(ToJSON(ClaimsOf(t, acting.Token)["act"]), t1.ID.String()), true)

	acting.Do("DELETE", "/kv", nil).Want(http.StatusNoContent)
	rows := t4.Audit("admin")
	last := rows[len(rows)-1]
	var payload struct{ Act, Sub string }
	Check(t, json.Unmarshal([]byte(last.PayloadJSON), &payload))
	Equal(t, "the child's row", [4]string{last.EventType, last.ActorDID, payload.Act, payload.Sub},
		[4]string{"kv_cleared", t1.Key.DID().String(), t1.ID.String(), "support"})
	for _, side := range []*Tenant{t1, t4} {
		Equal(t, "the minting is in the log", strings.Contains(ToJSON(side.Audit("admin")), acting.JTI()), true)
	}

	for _, s := range []string{"*", "*:read", "tenants:admin", "tenants:*", "devices:write", "devices:admin", "audit:*"} {
		askToActAs(t1, t4.ID, s).Fails(fault.ScopeDenied, "may hold only")
	}
	askToActAs(t1.Mint("tenants:admin", "shadow:read"), t4.ID, "shadow:write").Fails(fault.ScopeDenied, "wider")
	t1.Do("POST", "/tokens", Object{"sub": "s", "scopes": []string{"t:" + t1.ID.String() + ":shadow:read"}, "context_tenant": t4.ID}).Fails(fault.ScopeDenied)
	t1.Do("POST", "/tokens", Object{"sub": "s", "scopes": []string{"t:" + t4.ID.String() + ":shadow:read"}}).Fails(fault.ScopeDenied)

	// A barrier forbids it. Raising one anywhere on the path ends such tokens for good.
	askToActAs(t1, t2.ID, "shadow:read").Fails(fault.TenantDenied, "barrier")
	askToActAs(t1, t3.ID, "shadow:read").Fails(fault.TenantDenied, "barrier")
	t2.Do("PATCH", "", Object{"self_managed": false}).OK()
	across, within := actAs(t1, t3, "shadow:read"), actAs(t2, t3, "shadow:read")
	across.Do("GET", "/kv", nil).OK()
	for _, raised := range []bool{true, false} {
		t2.Do("PATCH", "", Object{"self_managed": raised}).OK()
		across.Do("GET", "/kv", nil).Fails(fault.TenantDenied, "barrier")
		within.Do("GET", "/kv", nil).OK()
	}
	Equal(t, "a token that a barrier ended is listed", slices.Contains(t1.LiveTokens(), across.JTI()), false)
	g.Restart()
	across.Do("GET", "/kv", nil).Fails(fault.TenantDenied, "barrier")
	actAs(t1, t3, "shadow:read").Do("GET", "/kv", nil).OK()

	// It is the ancestor's to list and revoke.
	Equal(t, "listed", slices.Contains(t1.LiveTokens(), acting.JTI()), true)
	acting.Do("GET", "/kv", nil).OK()
	t1.Revoke(acting.JTI())
	acting.Do("GET", "/kv", nil).Fails(fault.Unauthenticated, "revoked")
	t2.Revoke(t2.JTI())
	within.Do("GET", "/kv", nil).Fails(fault.Unauthenticated, "revoked")
}

func TestWhatPassesABarrier(t *testing.T) {
	t.Parallel()
	t1, t2, t3, t4 := family(Start(t))
	read := func(by, of *Tenant) *Reply { return by.Do("GET", of.AsMember()+"/audit/admin", nil) }
	show := func(a *Tenant, on bool) { a.Do("PATCH", "", Object{"audit_visible_to_parent": on}).OK() }

	var usage Object
	t1.Do("GET", t3.AsMember()+"/usage", nil).Into(&usage)
	Equal[any](t, "usage of", usage["tenant_id"], t3.ID.String())

	Equal(t, "rows", read(t1, t4).OK().Text(), t4.Do("GET", "/audit/admin", nil).OK().Text())
	read(t2, t3).OK()
	read(t1, t2).Fails(fault.TenantDenied, "audit_visible_to_parent")
	show(t3, true) // which does not open T2's barrier
	read(t1, t3).Fails(fault.TenantDenied)
	show(t2, true)
	read(t1, t2).OK()
	read(t1, t3).OK()
	askToActAs(t1, t2.ID, "audit:read").Fails(fault.TenantDenied, "barrier")
	show(t3, false)
	read(t1, t3).Fails(fault.TenantDenied)
	show(t2, false)
	read(t1, t2).Fails(fault.TenantDenied)

	read(actAs(t1, t4, "audit:read"), t4.Enrol(true)).Fails(fault.TenantDenied)
}

func TestMockTenantIsReserved(t *testing.T) {
	t.Parallel()
	g := Start(t)
	for range 2 {
		mock, err := g.Engine.Tenants.Get(id.MockTenant)
		Check(t, err)
		Equal(t, "ID", mock.ID().String(), "e6aa852f-0a50-5913-9d9a-ba0b6ae2a2b7")
		Equal(t, "marked", strings.Contains(ToJSON(mock.Profile()), `"reserved":"mock"`), true)
		g.Do("POST", InitPath, Object{"did": id.MockDID, "invite": g.SignUp().Invitation().Invite}).Fails(fault.EnrollmentDenied, "reserved")
		g.Restart()
	}
}
