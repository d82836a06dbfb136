package identity_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/hybrid"
	"github.com/tenon-gateway/tenon/internal/keyfile"
	. "github.com/tenon-gateway/tenon/runtime/internal/integration/harness"
)

func TestRevocation(t *testing.T) {
	t.Parallel()
	g := Start(t)
	a, b := g.SignUp(), g.SignUp()
	first, admin := a.Mint("tenants:read"), a.Mint("*")
	second := admin.Mint("*")
	third, last := second.Mint("tenants:read"), a.Mint("tenants:read")
	all := []*Tenant{first, admin, second, third, last}
	wantLive := func(live ...*Tenant) {
		t.Helper()
		var want []string
		for _, each := range all {
			if r := each.Do("GET", "", nil); slices.Contains(live, each) {
				r.OK()
				want = append(want, each.JTI())
			} else {
				r.Fails(fault.Unauthenticated, "revoked")
			}
		}
		slices.Sort(want)
		Equal(t, "listed tokens", fmt.Sprint(g.LogIn(a.Key).LiveTokens()), fmt.Sprint(want))
	}

	b.Do("DELETE", "/tokens/"+admin.JTI(), nil).Fails(fault.NotFound)
	a.Do("DELETE", "/tokens/nonsense", nil).Fails(fault.NotFound, "nonsense")
	wantLive(all...) // which also puts each in the cache
	a.Revoke(admin.JTI())
	a.Revoke(admin.JTI())
	wantLive(first, last)
	g.Restart()
	wantLive(first, last)
	Equal(t, "rows", strings.Count(EventTypesOf(a.Audit("admin")), "token_revoked"), 1)

	a.Revoke(a.JTI())
	a.Do("GET", "", nil).Fails(fault.Unauthenticated, "revoked")
	wantLive()
}

func TestTokenLifetimes(t *testing.T) {
	t.Parallel()
	a := Start(t).SignUp()
	const most = 90 * 24 * 3600
	ask := func(ttl any) *Reply {
		return a.Do("POST", "/tokens", Object{"sub": "agent", "scopes": []string{"t:" + a.ID.String() + ":tools:read"}, "ttl_seconds": ttl})
	}
	for ttl, want := range map[any]float64{nil: 3600, most: most} {
		var issued struct{ Token string }
		ask(ttl).Into(&issued)
		claims := ClaimsOf(t, issued.Token)
		Equal(t, "lifetime", claims["exp"].(float64)-claims["iat"].(float64), want)
	}
	ask(most+1).Fails(fault.BadRequest, "90 days")
}

func TestKeyRotation(t *testing.T) {
	t.Parallel()
	g := Start(t)
	var holders []*Tenant
	wantKeys := func(n int) {
		t.Helper()
		a := g.SignUp()
		var header struct{ Kid string }
		Check(t, json.Unmarshal(JWSPart(t, a.Token, 0), &header))
		Equal(t, "signing key", header.Kid, fmt.Sprint("gw-sig-", n))
		var jwks struct{ Keys []hybrid.JWK }
		g.Do("GET", "/.well-known/jwks.json", nil).Into(&jwks)
		Equal(t, "published keys", len(jwks.Keys), n)
		holders = append(holders, a)
		for _, holder := range holders {
			holder.Do("GET", "", nil).OK()
			Check(t, json.Unmarshal(JWSPart(t, holder.Token, 0), &header))
			i := slices.IndexFunc(jwks.Keys, func(k hybrid.JWK) bool { return k.Kid == header.Kid })
			key, err := hybrid.ParsePublicKey(jwks.Keys[i].Pub)
			Check(t, err)
			signed := holder.Token[:strings.LastIndexByte(holder.Token, '.')]
			Equal(t, "the JWKS verifies "+header.Kid, key.Verify([]byte(signed), JWSPart(t, holder.Token, 2)), true)
		}
	}
	wantKeys(1)
	_, err := g.Engine.Tenants.RotateKey()
	Check(t, err)
	wantKeys(2)
	g.Restart()
	wantKeys(2)

	g.Restart(signingKeyFile(t, hybrid.GenerateKey()), func(c *Config) { c.RotateSigningKey = true })
	wantKeys(3)
	g.Restart() // the flag may stay
	wantKeys(3)
	_, err = g.Engine.Tenants.RotateKey()
	Equal(t, "rotating away from a key file is refused", errors.Is(err, fault.Conflict), true)
}

func TestInitIsLimitedByAddress(t *testing.T) {
	t.Parallel()
	const burst = 4
	g := Start(t, Limit("init-burst", fmt.Sprint(burst)), Limit("init-rate", "1"))
	a := g.SignUp()
	application := Object{"did": keyfile.NewTenant().DID()}
	from := func(forwarded string) *Reply {
		return g.Do("POST", InitPath, application, "X-Forwarded-For", forwarded)
	}
	// exhaust sends with a new number in the header each time, and returns how many requests passed.
	exhaust := func(pattern string) int {
		t.Helper()
		for n := range 200 {
			if r := from(fmt.Sprintf(pattern, n+1)); r.Status != http.StatusOK {
				Equal(t, "Retry-After is set", r.Fails(fault.RateLimited, "address").Header.Get("Retry-After") != "", true)
				return n
			}
		}
		t.Fatalf("%s escaped the limit", pattern)
		return 0
	}

	begun := g.Answer(a.Key)
	exhaust("192.0.2.%d") // from a peer that is no proxy, the header counts for nothing
	g.Do("POST", InitPath, begun).OK()
	a.Do("GET", "", nil).OK()

	g.Restart(func(c *Config) { c.TrustedProxies = []string{"127.0.0.1", "198.51.100.0/24"} })
	for _, client := range []string{
		"192.0.2.%d, 203.0.113.1",    // what comes before the proxy's entry, the client wrote
		"203.0.113.2, 198.51.100.%d", // a chain of proxies
		"203.0.113.3:%d",
		"2001:db8::%d",
		"nonsense%d", // counts as the proxy
	} {
		Equal(t, client+" has a burst of its own", exhaust(client) >= burst, true)
	}

	g.Stop()
	g.Config.TrustedProxies = []string{"proxy.example"}
	WantOpenError(t, g.Config.Config, "--trusted-proxy")
}
