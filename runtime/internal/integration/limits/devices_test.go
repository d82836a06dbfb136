package limits_test

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/hybrid"
	"github.com/tenon-gateway/tenon/internal/id"
	. "github.com/tenon-gateway/tenon/runtime/internal/integration/harness"
)

func TestADeviceObeysItsNodesRate(t *testing.T) {
	t.Parallel()
	a := Start(t).SignUp()
	d, other := a.NewDevice(), a.NewDevice()
	self, assertion := d.LogIn(), d.Assertion()
	a.LimitTo("node-rate-limit", "1")
	a.LimitTo("rate-limit", "20")
	for name, send := range map[string]func() *Reply{
		"patch":     func() *Reply { return self.Do("PATCH", d.Path("/shadow"), `{"reported":{}}`) },
		"history":   func() *Reply { return self.Do("GET", d.Path("/shadow/history"), nil) },
		"refresh":   func() *Reply { return self.Do("POST", d.Path("/refresh"), Object{"assertion": assertion}) },
		"log-in":    func() *Reply { return d.Present(assertion) },
		"handshake": func() *Reply { return self.Do("GET", d.Path("/socket"), nil) },
	} {
		refused := 0
		for range 40 { // twice the tenant's burst
			if r := send(); r.Status == http.StatusTooManyRequests {
				r.Fails(fault.RateLimited, "node "+d.Node)
				refused++
			}
		}
		Equal(t, name+" is refused", refused > 0, true)
	}
	a.Do("GET", d.Path("/shadow"), nil).OK()
	other.Connect()
}

func TestRefusalsLockOutNoOtherTenant(t *testing.T) {
	t.Parallel()
	g := Start(t, Limit("init-burst", "5"), Limit("init-rate", "1"))
	a, b := g.SignUp(), g.SignUp()
	failing, working := a.NewDevice(), b.NewDevice()
	_, r := untilLimited(http.StatusUnauthorized, func() *Reply { return failing.Present("forged") })
	r.Fails(fault.RateLimited, "address")
	working.LogIn()
	working.Present("forged").Fails(fault.Unauthenticated)

	n := 0
	invent := func() *Reply {
		n++
		return g.Do("POST", "/v1/devices/token", Object{"tenant_id": id.TenantOf(fmt.Sprint(n)), "node_id": "n"})
	}
	_, r = untilLimited(http.StatusUnauthorized, invent)
	_, ofInvented := r.Fails(fault.RateLimited, "address").Failure()
	working.LogIn()
	b.ByCode(b.LoginCode())
	g.Do("POST", "/v1/devices/enroll", DeviceEnrollment(b.EnrollToken(), hybrid.GenerateKey())).OK()

	// Each try at a real tenant still counts, until even its genuine devices must wait.
	Eventually(t, "tries at a real tenant are stopped", func() bool {
		invent()
		if code, ofReal := working.Present("forged").Failure(); code == fault.RateLimited {
			Equal(t, "the answer for a tenant that exists", ofReal, ofInvented)
		}
		return working.Present(working.Assertion()).Status == http.StatusTooManyRequests
	})
}
