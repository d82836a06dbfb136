package audit_test

import (
	"encoding/json"
	"strings"
	"testing"
	"time"

	"github.com/gowebpki/jcs"

	"github.com/tenon-gateway/tenon/internal/chain"
	"github.com/tenon-gateway/tenon/internal/fault"
	. "github.com/tenon-gateway/tenon/runtime/internal/integration/harness"
)

func TestAdminLog(t *testing.T) {
	g := Start(t)
	a, b := g.SignUp(), g.SignUp()
	const holder = "<job> \"é\"\n\x1f\u2028"
	var issued struct{ Token, JTI string }
	a.Do("POST", "/tokens", Object{"sub": holder, "scopes": []string{"t:" + a.ID.String() + ":tools:read"}}).Into(&issued)
	noScope := a.Bearing(issued.Token).Do("GET", "/audit/admin", nil).Fails(fault.ScopeDenied)
	a.DoAt(b.ID.String(), "GET", "/kv/secret-name", nil).Fails(fault.TenantDenied)
	a.Do("DELETE", "/kv", nil).Want(204)
	g.Restart()
	g.LogIn(a.Key)

	rows := a.Audit("admin")
	Equal(t, "events", EventTypesOf(rows), "tenant_created token_issued token_issued access_denied access_denied kv_cleared token_issued")
	payloads := make([]Object, len(rows))
	for i, row := range rows {
		canonical, err := jcs.Transform([]byte(row.PayloadJSON))
		Check(t, err)
		Equal(t, "payload is JCS", row.PayloadJSON, string(canonical))
		Equal(t, "actor", row.ActorDID, a.Key.DID().String())
		Check(t, json.Unmarshal(canonical, &payloads[i]))
	}
	Equal[any](t, "jti", payloads[2]["jti"], issued.JTI)
	Equal[any](t, "holder", payloads[2]["holder"], holder)
	Equal[any](t, "request ID", payloads[3]["request_id"], noScope.Header.Get("X-Request-Id"))
	Equal[any](t, "code", payloads[4]["code"], "E_TENANT_DENIED")

	Equal(t, "events of the tenant that was aimed at", EventTypesOf(b.Audit("admin")), "tenant_created token_issued")
	Equal(t, "who made the default tenant", g.DefaultTenant().Audit("admin")[0].ActorDID, "did:internal:gateway")

	for _, perPage := range []string{"1", "3", "7"} {
		var paged []chain.Row
		for after := "0"; after != ""; {
			var page struct {
				Rows []chain.Row
				Next string
			}
			a.Do("GET", "/audit/admin?limit="+perPage+"&after="+after, nil).Into(&page)
			Equal(t, "next led to rows", len(page.Rows) > 0, true)
			paged, after = append(paged, page.Rows...), page.Next
		}
		Equal(t, "rows in pages of "+perPage, ToJSON(paged), ToJSON(rows))
	}
	for _, empty := range []string{"safety", "runtime_token", "plugin", "invocation", "admin?after=7", "admin?after=9223372036854775807"} {
		Equal(t, empty, a.Do("GET", "/audit/"+empty, nil).OK().Text(), `{"rows":[]}`+"\n")
	}
	a.Do("GET", "/audit/other", nil).Fails(fault.NotFound, "admin")
	a.Do("GET", "/audit/admin?after=x", nil).Fails(fault.BadRequest, "after")
	a.Do("GET", "/audit/admin?limit=1001", nil).Fails(fault.BadRequest, "limit")
}

func TestAFloodOfDenialsLeavesBoundedRows(t *testing.T) {
	g := Start(t)
	a, b := g.SignUp(), g.SignUp()
	began := time.Now()
	for range 10 {
		replies := Async(30, func(int) *Reply { return a.DoAt("default", "GET", "", nil) })
		for range 30 {
			(<-replies).Fails(fault.TenantDenied)
		}
	}
	most := 100 + int(time.Since(began)/(10*time.Second))
	if n := strings.Count(EventTypesOf(a.Audit("admin")), "access_denied"); n < 100 || n > most {
		t.Errorf("300 denials left %d rows, want 100 to %d", n, most)
	}
	b.DoAt("default", "GET", "", nil).Fails(fault.TenantDenied)
	Equal(t, "another tenant's denial", EventTypesOf(b.Audit("admin")), "tenant_created token_issued access_denied")
}
