package runtime_test

import (
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/hybrid"
	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/runtime"
)

func (a *tenant) loginCode() string {
	var issued struct{ Code string }
	a.do("POST", "/login-codes", nil).into(&issued)
	return issued.Code
}

func (g *gateway) redeem(code string) *reply {
	return g.do("POST", "/v1/login-codes/redeem", object{"code": code})
}

// byCode returns a with the token that its code yields.
func (a *tenant) byCode(code string) *tenant {
	var session struct{ Token string }
	a.g.redeem(code).into(&session)
	return &tenant{a.g, a.key, a.id, session.Token}
}

func TestALoginCodeWorksOnceAndGivesNoMoreThanItsMinterHas(t *testing.T) {
	t.Parallel()
	var ahead atomic.Int64
	g := start(t, func(c *runtime.Config) {
		c.Clock(func() time.Time { return time.Now().Add(time.Duration(ahead.Load())) })
	})
	a, b := g.signUp(), g.signUp()

	code, won := a.loginCode(), 0
	_, secretPart, _ := strings.Cut(code, ".")
	for _, wrong := range []string{"", a.token, code + "A", b.id.String() + "." + secretPart, id.TenantOf("nobody").String() + "." + secretPart} {
		g.redeem(wrong).fails(fault.Unauthenticated, "is unknown")
	}
	(&tenant{g, a.key, a.id, code}).do("GET", "", nil).fails(fault.Unauthenticated)
	replies := async(4, func(int) *reply { return g.redeem(code) })
	for range 4 {
		if r := <-replies; r.status == http.StatusOK {
			won++
		}
	}
	equal(t, "uses of one code", won, 1)
	kept := a.loginCode()
	g.restart()
	g.redeem(code).fails(fault.Unauthenticated, "has been used")
	a.byCode(kept).do("POST", "/trust-roots", offering(hybrid.GenerateKey())).fails(fault.ScopeDenied, "straight from init")

	minter := a.mint("tenants:admin", "tools:read")
	browser, unused := a.byCode(minter.loginCode()), minter.loginCode()
	browser.do("GET", "/tools", nil).ok()
	browser.do("GET", "/kv", nil).fails(fault.ScopeDenied)
	a.do("DELETE", "/tokens/"+minter.jti(), nil).want(http.StatusNoContent)
	browser.do("GET", "/tools", nil).fails(fault.Unauthenticated, "revoked")
	g.redeem(unused).fails(fault.Unauthenticated, "revoked")

	var own, derived struct {
		ExpiresAt int64 `json:"expires_at"`
	}
	login := g.do("POST", "/v1/tenants/init", g.answer(a.key))
	login.into(&own)
	var fresh struct{ Token string }
	login.into(&fresh)
	g.redeem((&tenant{g, a.key, a.id, fresh.Token}).loginCode()).into(&derived)
	equal(t, "the end of a token for a code from init's", derived.ExpiresAt, own.ExpiresAt)

	late := a.loginCode()
	ahead.Store(int64(10*time.Minute + time.Second))
	g.redeem(late).fails(fault.Unauthenticated, "expired")
}

func TestConsoleFilesAreServedUnderAPolicy(t *testing.T) {
	t.Parallel()
	g := start(t)
	for path, mediaType := range map[string]string{"/console": "text/html", "/console/main.js": "text/javascript", "/console/icon.svg": "image/svg+xml"} {
		got := g.do("GET", path, nil).ok()
		policy := got.header.Get("Content-Security-Policy")
		if !strings.HasPrefix(got.header.Get("Content-Type"), mediaType) || !strings.Contains(policy, "default-src 'none'") || strings.Contains(policy, "unsafe") {
			t.Errorf("%s has the headers %v", path, got.header)
		}
		g.do("GET", path, nil, "If-None-Match", got.header.Get("ETag")).want(http.StatusNotModified)
	}
	g.do("GET", "/console/..%2fconsole.go", nil).fails(fault.NotFound)
}

func aLoginCodeWorksOnceAtAnyMember(_ *testing.T, members []*gateway) {
	a := members[0].signUp()
	for _, first := range members {
		code := a.loginCode()
		a.at(first).byCode(code).do("GET", "", nil).ok()
		for _, g := range members {
			g.redeem(code).fails(fault.Unauthenticated, "has been used")
		}
	}
}
