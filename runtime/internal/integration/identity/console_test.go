package identity_test

import (
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/hybrid"
	"github.com/tenon-gateway/tenon/internal/id"
	. "github.com/tenon-gateway/tenon/runtime/internal/integration/harness"
)

func TestALoginCodeWorksOnceAndGivesNoMoreThanItsMinterHas(t *testing.T) {
	t.Parallel()
	var ahead atomic.Int64
	g := Start(t, func(c *Config) {
		c.Now = func() time.Time { return time.Now().Add(time.Duration(ahead.Load())) }
	})
	a, b := g.SignUp(), g.SignUp()

	code, won := a.LoginCode(), 0
	_, secretPart, _ := strings.Cut(code, ".")
	for _, wrong := range []string{"", a.Token, code + "A", b.ID.String() + "." + secretPart, id.TenantOf("nobody").String() + "." + secretPart} {
		g.Redeem(wrong).Fails(fault.Unauthenticated, "is unknown")
	}
	(&Tenant{G: g, Key: a.Key, ID: a.ID, Token: code}).Do("GET", "", nil).Fails(fault.Unauthenticated)
	replies := Async(4, func(int) *Reply { return g.Redeem(code) })
	for range 4 {
		if r := <-replies; r.Status == http.StatusOK {
			won++
		}
	}
	Equal(t, "uses of one code", won, 1)
	kept := a.LoginCode()
	g.Restart()
	g.Redeem(code).Fails(fault.Unauthenticated, "has been used")
	a.ByCode(kept).Do("POST", "/trust-roots", Offering(hybrid.GenerateKey())).Fails(fault.ScopeDenied, "straight from init")

	minter := a.Mint("tenants:admin", "tools:read")
	browser, unused := a.ByCode(minter.LoginCode()), minter.LoginCode()
	browser.Do("GET", "/tools", nil).OK()
	browser.Do("GET", "/kv", nil).Fails(fault.ScopeDenied)
	a.Do("DELETE", "/tokens/"+minter.JTI(), nil).Want(http.StatusNoContent)
	browser.Do("GET", "/tools", nil).Fails(fault.Unauthenticated, "revoked")
	g.Redeem(unused).Fails(fault.Unauthenticated, "revoked")

	var own, derived struct {
		ExpiresAt int64 `json:"expires_at"`
	}
	login := g.Do("POST", "/v1/tenants/init", g.Answer(a.Key))
	login.Into(&own)
	var fresh struct{ Token string }
	login.Into(&fresh)
	g.Redeem((&Tenant{G: g, Key: a.Key, ID: a.ID, Token: fresh.Token}).LoginCode()).Into(&derived)
	Equal(t, "the end of a token for a code from init's", derived.ExpiresAt, own.ExpiresAt)

	late := a.LoginCode()
	ahead.Store(int64(10*time.Minute + time.Second))
	g.Redeem(late).Fails(fault.Unauthenticated, "expired")
}

func TestConsoleFilesAreServedUnderAPolicy(t *testing.T) {
	t.Parallel()
	g := Start(t)
	for path, mediaType := range map[string]string{"/console": "text/html", "/console/main.js": "text/javascript", "/console/icon.svg": "image/svg+xml"} {
		got := g.Do("GET", path, nil).OK()
		policy := got.Header.Get("Content-Security-Policy")
		if !strings.HasPrefix(got.Header.Get("Content-Type"), mediaType) || !strings.Contains(policy, "default-src 'none'") || strings.Contains(policy, "unsafe") {
			t.Errorf("%s has the headers %v", path, got.Header)
		}
		g.Do("GET", path, nil, "If-None-Match", got.Header.Get("ETag")).Want(http.StatusNotModified)
	}
	g.Do("GET", "/console/..%2fconsole.go", nil).Fails(fault.NotFound)
}
