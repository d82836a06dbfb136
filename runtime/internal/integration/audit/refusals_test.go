package audit_test

import (
	"strings"
	"testing"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/hybrid"
	"github.com/tenon-gateway/tenon/internal/keyfile"
	. "github.com/tenon-gateway/tenon/runtime/internal/integration/harness"
)

// wantSourced asserts how many rows of a type there are, and that each has the address of the tenant's log-in.
func wantSourced(t *testing.T, a *Tenant, event string, n int) []Object {
	t.Helper()
	rows, source := a.PayloadsOf("admin", event), a.PayloadsOf("admin", "token_issued")[0]["source_ip_hash"].(string)
	Equal(t, "rows of "+event, len(rows), n)
	for _, row := range rows {
		Equal(t, "source of "+event, row["source_ip_hash"], any(source))
	}
	return rows
}

func TestRefusedCredentialsLeaveRows(t *testing.T) {
	t.Parallel()
	g := Start(t, func(c *Config) { c.TrustedProxies = []string{"127.0.0.0/8"} })
	a, other, stranger := g.SignUp(), g.SignUp(), keyfile.NewTenant()
	challenge := g.Challenge(Object{"did": a.Key.DID()})
	g.Do("POST", InitPath, challenge.SignedBy(stranger.Identity, a.Key.Hybrid)).Fails(fault.Unauthenticated)
	g.Do("POST", InitPath, challenge.SignedBy(a.Key.Identity, stranger.Hybrid)).Fails(fault.Unauthenticated)
	Equal(t, "the reason", strings.Contains(wantSourced(t, a, "login_refused", 2)[1]["reason"].(string), "hybrid_signature"), true)

	invite := a.Invitation()
	a.Revoke(invite.JTI)
	g.PresentInvite(stranger, invite.Invite).Fails(fault.EnrollmentDenied)
	Equal(t, "code", wantSourced(t, a, "invite_refused", 1)[0]["code"], any(string(fault.EnrollmentDenied)))

	code := a.LoginCode()
	a.ByCode(code)
	g.Redeem(code).Fails(fault.Unauthenticated)
	wantSourced(t, a, "login_code_refused", 1)

	enrollment := DeviceEnrollment(a.EnrollToken(), hybrid.GenerateKey())
	g.Do("POST", "/v1/devices/enroll", enrollment).OK()
	g.Do("POST", "/v1/devices/enroll", enrollment).Fails(fault.Unauthenticated)
	wantSourced(t, a, "enrollment_refused", 1)

	d := a.NewDevice()
	d.Present("forged").Fails(fault.Unauthenticated)
	d.LogIn().Do("POST", d.Path("/refresh"), Object{"assertion": "forged"}).Fails(fault.Unauthenticated)
	l := d.Connect()
	l.Send(Object{"type": "refresh", "assertion": "forged"})
	l.Next("error")
	first := wantSourced(t, a, "device_login_refused", 3)[0]
	Equal(t, "node", first["node"], any(d.Node))

	g.Do("POST", "/v1/devices/token", Object{"tenant_id": a.ID, "node_id": d.Node}, "X-Forwarded-For", "192.0.2.7").Fails(fault.Unauthenticated)
	Equal(t, "another address has the same hash", a.PayloadsOf("admin", "device_login_refused")[3]["source_ip_hash"] == first["source_ip_hash"], false)
	Equal(t, "the log has an address", strings.Contains(ToJSON(a.Audit("admin")), "192.0.2.7"), false)
	Equal(t, "another tenant's log", EventTypesOf(other.Audit("admin")), "tenant_created token_issued")
}

func TestATokenThatABarrierStopsLeavesRows(t *testing.T) {
	t.Parallel()
	parent := Start(t).SignUp()
	child := parent.Enrol(false).WithProbe()
	var minted struct{ Token, JTI string }
	parent.Do("POST", "/tokens", Object{"sub": "s", "context_tenant": child.ID, "scopes": []string{"t:" + child.ID.String() + ":tools:*"}}).Into(&minted)
	acting := child.Bearing(minted.Token)
	visitor := acting.Visit("n")
	child.Do("PATCH", "", Object{"self_managed": true}).OK()
	acting.Do("GET", "/tools", nil).Fails(fault.TenantDenied, "barrier")
	visitor.IsClosed(1008, "barrier")
	for _, a := range []*Tenant{parent, child} {
		var operations []string
		for _, row := range wantSourced(t, a, "token_stopped", 2) {
			Equal(t, "jti", row["jti"], any(minted.JTI))
			operations = append(operations, row["operation"].(string))
		}
		Equal(t, "the socket is among them", strings.Count(strings.Join(operations, " "), "socket"), 1)
	}
}

func TestAStrangerLeavesBoundedRows(t *testing.T) {
	t.Parallel()
	for limit, want := range map[string]int{"4GiB": 20, "4KiB": 8} {
		g := Start(t, Limit("max-admin-log", limit))
		a := g.SignUp()
		for range 60 {
			g.Redeem(a.ID.String() + ".wrong").Fails(fault.Unauthenticated)
			if limit == "4KiB" {
				a.Audit("admin") // the size of a log is that of its durable rows
			}
		}
		if n := len(a.PayloadsOf("admin", "login_code_refused")); n > want || n < min(want, 4) || limit == "4GiB" && n != want {
			t.Errorf("under a limit of %s, 60 refusals left %d rows", limit, n)
		}
		a.EnrollToken()
		g.Do("POST", "/v1/devices/token", Object{"tenant_id": a.ID, "node_id": "n"}).Fails(fault.Unauthenticated)
		a.DoAt("default", "GET", "", nil).Fails(fault.TenantDenied)
		wantSourced(t, a, "device_login_refused", 1)
		wantSourced(t, a, "access_denied", 1)
	}
}
