package harness

import (
	"net/http"
	"slices"
	"strings"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/keyfile"
)

// Invitation is an invite, and the ID that revokes it.
type Invitation struct{ Invite, JTI string }

// Invitation invites a child.
func (a *Tenant) Invitation() (i Invitation) {
	a.G.T.Helper()
	a.Do("POST", "/invites", nil).Into(&i)
	return i
}

// Accepting returns the second step of an init that presents an invite.
func (g *Gateway) Accepting(invite string, key *keyfile.Tenant, selfManaged bool) Object {
	g.T.Helper()
	return g.Challenge(Object{"did": key.DID(), "hybrid_key": key.Hybrid.Public().String(), "invite": invite, "self_managed": selfManaged}).
		SignedBy(key.Identity, key.Hybrid)
}

// Enrol signs up a child.
func (a *Tenant) Enrol(selfManaged bool) *Tenant {
	a.G.T.Helper()
	var session struct{ Token string }
	key := keyfile.NewTenant()
	a.G.Do("POST", InitPath, a.G.Accepting(a.Invitation().Invite, key, selfManaged)).Into(&session)
	return &Tenant{a.G, key, key.DID().Tenant(), session.Token}
}

// WantSubtree asserts the whole answer to a query, which it reads two tenants at a time.
func (a *Tenant) WantSubtree(query string, members ...*Tenant) {
	a.G.T.Helper()
	var got, want []string
	for after := ""; ; {
		var page struct {
			Tenants []struct {
				ID string `json:"tenant_id"`
			}
			Next string
		}
		a.Do("GET", "/subtree?limit=2&after="+after+"&"+query, nil).Into(&page)
		for _, m := range page.Tenants {
			got = append(got, m.ID)
		}
		if after = page.Next; after == "" {
			break
		}
	}
	for _, m := range members {
		want = append(want, m.ID.String())
	}
	slices.Sort(want)
	Equal(a.G.T, "subtree?"+query, strings.Join(got, " "), strings.Join(want, " "))
}

// AsMember returns the path under which an ancestor reaches the tenant.
func (a *Tenant) AsMember() string { return "/subtree/" + a.ID.String() }

// PresentInvite does both steps of init, and returns the reply to the last that it reached.
func (g *Gateway) PresentInvite(key *keyfile.Tenant, invite string) *Reply {
	g.T.Helper()
	first := g.Do("POST", InitPath, Object{"did": key.DID(), "hybrid_key": key.Hybrid.Public().String(), "invite": invite})
	if first.Status != http.StatusOK {
		return first
	}
	var c Challenge
	first.Into(&c)
	return g.Do("POST", InitPath, c.SignedBy(key.Identity, key.Hybrid))
}

// PutInStatus suspends a descendant, or lifts that.
func (a *Tenant) PutInStatus(below *Tenant, status string) *Reply {
	return a.Do("PATCH", below.AsMember(), Object{"status": status})
}

// ExpectStatus holds the operator's view and the tenant's own to one status.
func (a *Tenant) ExpectStatus(status string) {
	a.G.T.Helper()
	var profile struct{ Status string }
	a.Manage("GET", "", nil).Into(&profile)
	Equal(a.G.T, "status", profile.Status, status)
	if status == "active" {
		a.Do("GET", "/kv", nil).OK()
		return
	}
	a.Do("GET", "/kv", nil).Fails(fault.TenantInactive)
	a.G.Do("POST", InitPath, a.G.Answer(a.Key)).Fails(fault.TenantInactive)
}
