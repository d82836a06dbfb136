package tenancy_test

import (
	"crypto/ed25519"
	"encoding/base64"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/runtime/internal/httpapi"
	. "github.com/tenon-gateway/tenon/runtime/internal/integration/harness"
)

func TestDocsListEveryOperatorRoute(t *testing.T) {
	var rows []string
	for _, r := range httpapi.OperatorRoutes() {
		rows = append(rows, fmt.Sprintf("| `%s %s` | %s |", r.Method, r.Path, r.Summary))
	}
	CheckPage(t, "reference/operator.md", "^\\| `[A-Z]+ /", rows)
}

func TestTheOperatorManagesTenantsButIsNone(t *testing.T) {
	t.Parallel()
	g := Start(t)
	a := g.SignUp()
	child := a.Enrol(false)

	var ids []string
	for after, more := "", true; more; {
		var page struct {
			Tenants []struct {
				ID string `json:"tenant_id"`
			}
			Next string
		}
		g.OverSocket("GET", "/tenants?limit=3&after="+after, nil).Into(&page)
		for _, each := range page.Tenants {
			ids = append(ids, each.ID)
		}
		after, more = page.Next, page.Next != ""
	}
	want := []string{a.ID.String(), child.ID.String(), g.DefaultTenant().ID.String(), id.MockTenant.String()}
	slices.Sort(want)
	Equal(t, "tenants", ToJSON(ids), ToJSON(want))

	// Neither listener serves the other's routes.
	fill := strings.NewReplacer("{tenant_id}", a.ID.String(), "{t}", a.ID.String())
	for _, r := range httpapi.OperatorRoutes() {
		g.Do(r.Method, fill.Replace(r.Path), nil).Fails(fault.NotFound, "no route")
	}
	for _, r := range httpapi.Routes() {
		g.OverSocket(r.Method, fill.Replace(r.Path), nil).Fails(fault.NotFound, "no route")
	}

	g.OverSocket("GET", "/tenants/nonsense", nil).Fails(fault.BadRequest)
	g.OverSocket("POST", "/tenants/"+id.TenantOf("nobody").String()+"/suspend", nil).Fails(fault.NotFound)
	for _, kept := range []string{"default", id.MockTenant.String()} {
		g.OverSocket("DELETE", "/tenants/"+kept, nil).Fails(fault.Conflict)
	}
	for flag, value := range map[string]string{"rate-limit": "0", "node-rate-limit": "-1", "max-storage": "much", "max-input": "1MiB", "nonsense": ""} {
		a.Manage("PATCH", "/limits", Object{flag: value}).Fails(fault.BadRequest, flag)
	}
	child.Manage("PATCH", "/limits", Object{"max-queued": "1GiB"}).Fails(fault.BadRequest, a.ID.String())

	a.LimitTo("max-storage", "1GiB")
	a.LimitTo("rate-limit", "5000")
	g.Restart()
	Equal(t, "the tree's storage", consumed(child).Tree["stored_bytes"].Limit, 1<<30)
	a.LimitTo("max-storage", "")
	Equal(t, "the tree's storage", consumed(child).Tree["stored_bytes"].Limit, 10<<30)
	var described struct {
		Limits map[string]string
		Usage  consumption
	}
	a.Manage("GET", "", nil).Into(&described)
	Equal(t, "limits", ToJSON(described.Limits), `{"rate-limit":"5000"}`)
	Equal(t, "descendants", described.Usage.Tree["descendants"].Used, 1)

	withoutHybridKey := func() *Reply {
		var c struct{ Challenge, Message string }
		g.Do("POST", "/v1/tenants/init", Object{"did": a.Key.DID()}).Into(&c)
		return g.Do("POST", "/v1/tenants/init", Object{"challenge": c.Challenge,
			"signature": base64.RawURLEncoding.EncodeToString(ed25519.Sign(a.Key.Identity, []byte(c.Message)))})
	}
	withoutHybridKey().Fails(fault.Unauthenticated, "hybrid_signature")
	a.Manage("POST", "/unpin", nil).Want(http.StatusNoContent)
	withoutHybridKey().OK()
	Equal(t, "the operator's acts in the tenant's log", strings.Count(ToJSON(a.Audit("admin")), `\"operator\"`), 4)
}
