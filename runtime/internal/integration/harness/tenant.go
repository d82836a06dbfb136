package harness

import (
	"path/filepath"

	"github.com/tenon-gateway/tenon/internal/chain"
	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/internal/keyfile"
)

// Tenant is a tenant's keys and one of its tokens.
type Tenant struct {
	G     *Gateway
	Key   *keyfile.Tenant
	ID    id.Tenant
	Token string
}

// SignUp makes a new root tenant.
func (g *Gateway) SignUp() *Tenant {
	g.T.Helper()
	return g.LogIn(keyfile.NewTenant())
}

// DefaultTenant logs in with the key file in the data directory.
func (g *Gateway) DefaultTenant() *Tenant {
	g.T.Helper()
	key, err := keyfile.ReadTenant(filepath.Join(g.Config.DataDir, keyfile.DefaultTenantFile))
	Check(g.T, err)
	return g.LogIn(key)
}

// LogIn does both steps of init.
func (g *Gateway) LogIn(key *keyfile.Tenant) *Tenant {
	g.T.Helper()
	var session struct {
		TenantID id.Tenant `json:"tenant_id"`
		Token    string    `json:"token"`
	}
	g.Do("POST", InitPath, g.Answer(key)).Into(&session)
	return &Tenant{g, key, session.TenantID, session.Token}
}

// Answer does the first step of init, and returns the body of the second.
func (g *Gateway) Answer(key *keyfile.Tenant) Object {
	g.T.Helper()
	return g.Challenge(Object{"did": key.DID(), "hybrid_key": key.Hybrid.Public().String()}).SignedBy(key.Identity, key.Hybrid)
}

// Do sends a request for a path under /v1/tenants/me.
func (a *Tenant) Do(method, path string, body any, headers ...string) *Reply {
	return a.DoAt("me", method, path, body, headers...)
}

// DoAt sends a request for a path under /v1/tenants/{t}.
func (a *Tenant) DoAt(t, method, path string, body any, headers ...string) *Reply {
	return a.G.Do(method, "/v1/tenants/"+t+path, body, append([]string{"Authorization", "Bearer " + a.Token}, headers...)...)
}

// Call calls a tool on a node.
func (a *Tenant) Call(node, tool string, input any) *Reply {
	return a.Do("POST", "/nodes/"+node+"/tools/"+tool, input)
}

// Mint returns the tenant with a new token for scopes such as "tools:invoke".
func (a *Tenant) Mint(scopes ...string) *Tenant {
	a.G.T.Helper()
	var full []string
	for _, s := range scopes {
		full = append(full, "t:"+a.ID.String()+":"+s)
	}
	var issued struct{ Token string }
	a.Do("POST", "/tokens", Object{"sub": "test", "scopes": full}).Into(&issued)
	return &Tenant{a.G, a.Key, a.ID, issued.Token}
}

// Audit returns a whole log, having verified its chain.
func (a *Tenant) Audit(log string) (rows []chain.Row) {
	a.G.T.Helper()
	verifier := chain.NewVerifier(a.ID)
	for after := "0"; after != ""; {
		var page struct {
			Rows []chain.Row
			Next string
		}
		a.Do("GET", "/audit/"+log+"?limit=1000&after="+after, nil).Into(&page)
		for _, row := range page.Rows {
			Check(a.G.T, verifier.Add(row))
		}
		rows, after = append(rows, page.Rows...), page.Next
	}
	return rows
}

// CallOnce is Call with an idempotency key.
func (a *Tenant) CallOnce(key, node, tool string, input any) *Reply {
	return a.Do("POST", "/nodes/"+node+"/tools/"+tool, input, "Idempotency-Key", key)
}
