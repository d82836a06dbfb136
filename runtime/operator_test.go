package runtime_test

import (
	"context"
	"crypto/ed25519"
	"encoding/base64"
	"fmt"
	"net"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/internal/localsock"
	"github.com/tenon-gateway/tenon/runtime/internal/httpapi"
)

// overSocket sends a request through the operator's socket.
func (g *gateway) overSocket(method, path string, body any) *reply {
	dial := func(ctx context.Context, _, _ string) (net.Conn, error) { return localsock.Dial(ctx, g.config.DataDir) }
	local := gateway{Gateway: g.Gateway, t: g.t,
		client: &http.Client{Timeout: patience, Transport: &http.Transport{DialContext: dial, DisableKeepAlives: true}}}
	return local.do(method, path, body)
}

// manage sends the operator's request for a path under the tenant's.
func (a *tenant) manage(method, path string, body any) *reply {
	return a.g.overSocket(method, "/tenants/"+a.id.String()+path, body)
}

func (a *tenant) limitTo(flag, value string) {
	a.g.t.Helper()
	a.manage("PATCH", "/limits", object{flag: value}).want(http.StatusNoContent)
}

func TestDocsListEveryOperatorRoute(t *testing.T) {
	var rows []string
	for _, r := range httpapi.OperatorRoutes() {
		rows = append(rows, fmt.Sprintf("| `%s %s` | %s |", r.Method, r.Path, r.Summary))
	}
	checkPage(t, "guides/tenancy.md", "^\\| `[A-Z]+ /", rows)
}

func TestTheOperatorManagesTenantsButIsNone(t *testing.T) {
	t.Parallel()
	g := start(t)
	a := g.signUp()
	child := a.adopt()

	var ids []string
	for after, more := "", true; more; {
		var page struct {
			Tenants []struct {
				ID string `json:"tenant_id"`
			}
			Next string
		}
		g.overSocket("GET", "/tenants?limit=3&after="+after, nil).into(&page)
		for _, each := range page.Tenants {
			ids = append(ids, each.ID)
		}
		after, more = page.Next, page.Next != ""
	}
	want := []string{a.id.String(), child.id.String(), g.defaultTenant().id.String(), id.MockTenant.String()}
	slices.Sort(want)
	equal(t, "tenants", toJSON(ids), toJSON(want))

	// Neither listener serves the other's routes.
	fill := strings.NewReplacer("{tenant_id}", a.id.String(), "{t}", a.id.String())
	for _, r := range httpapi.OperatorRoutes() {
		g.do(r.Method, fill.Replace(r.Path), nil).fails(fault.NotFound, "no route")
	}
	for _, r := range httpapi.Routes() {
		g.overSocket(r.Method, fill.Replace(r.Path), nil).fails(fault.NotFound, "no route")
	}

	g.overSocket("GET", "/tenants/nonsense", nil).fails(fault.BadRequest)
	g.overSocket("POST", "/tenants/"+id.TenantOf("nobody").String()+"/suspend", nil).fails(fault.NotFound)
	for _, kept := range []string{"default", id.MockTenant.String()} {
		g.overSocket("DELETE", "/tenants/"+kept, nil).fails(fault.Conflict)
	}
	for flag, value := range map[string]string{"rate-limit": "0", "node-rate-limit": "-1", "max-storage": "much", "max-input": "1MiB", "nonsense": ""} {
		a.manage("PATCH", "/limits", object{flag: value}).fails(fault.BadRequest, flag)
	}
	child.manage("PATCH", "/limits", object{"max-storage": "1GiB"}).fails(fault.BadRequest, a.id.String())

	a.limitTo("max-storage", "1GiB")
	a.limitTo("rate-limit", "5000")
	g.restart()
	equal(t, "the tree's storage", child.consumed().Tree["stored_bytes"].Limit, 1<<30)
	a.limitTo("max-storage", "")
	equal(t, "the tree's storage", child.consumed().Tree["stored_bytes"].Limit, 10<<30)
	var described struct {
		Limits map[string]string
		Usage  consumption
	}
	a.manage("GET", "", nil).into(&described)
	equal(t, "limits", toJSON(described.Limits), `{"rate-limit":"5000"}`)
	equal(t, "descendants", described.Usage.Tree["descendants"].Used, 1)

	withoutHybridKey := func() *reply {
		var c struct{ Challenge, Message string }
		g.do("POST", "/v1/tenants/init", object{"did": a.key.DID()}).into(&c)
		return g.do("POST", "/v1/tenants/init", object{"challenge": c.Challenge,
			"signature": base64.RawURLEncoding.EncodeToString(ed25519.Sign(a.key.Identity, []byte(c.Message)))})
	}
	withoutHybridKey().fails(fault.Unauthenticated, "hybrid_signature")
	a.manage("POST", "/unpin", nil).want(http.StatusNoContent)
	withoutHybridKey().ok()
	equal(t, "the operator's acts in the tenant's log", strings.Count(toJSON(a.audit("admin")), `\"operator\"`), 4)
}
