package harness

import (
	"crypto/ed25519"
	"encoding/base64"
	"encoding/json"
	"errors"
	"net/http"
	"strings"
	"testing"

	"github.com/tenon-gateway/tenon/internal/hybrid"
)

// LoginCode returns a new code that logs a browser in.
func (a *Tenant) LoginCode() string {
	var issued struct{ Code string }
	a.Do("POST", "/login-codes", nil).Into(&issued)
	return issued.Code
}

// Redeem offers a log-in code for a token.
func (g *Gateway) Redeem(code string) *Reply {
	return g.Do("POST", "/v1/login-codes/redeem", Object{"code": code})
}

// ByCode returns a with the token that its code yields.
func (a *Tenant) ByCode(code string) *Tenant {
	var session struct{ Token string }
	a.G.Redeem(code).Into(&session)
	return &Tenant{a.G, a.Key, a.ID, session.Token}
}

// InitPath is the route of both steps of a sign-up or log-in.
const InitPath = "/v1/tenants/init"

// ToBase64 encodes as signatures are sent.
var ToBase64 = base64.RawURLEncoding.EncodeToString

// Challenge is the reply to the first step of init.
type Challenge struct {
	TenantID           string `json:"tenant_id"`
	ExpiresAt          int64  `json:"expires_at"`
	Challenge, Message string
}

// Challenge does the first step of init.
func (g *Gateway) Challenge(application Object) (c Challenge) {
	g.T.Helper()
	g.Do("POST", InitPath, application).Into(&c)
	return c
}

// SignedBy returns the second step of init, with a hybrid signature if there is such a key.
func (c Challenge) SignedBy(identity ed25519.PrivateKey, h *hybrid.PrivateKey) Object {
	answer := Object{"challenge": c.Challenge, "signature": ToBase64(ed25519.Sign(identity, []byte(c.Message)))}
	if h != nil {
		answer["hybrid_signature"] = ToBase64(h.Sign([]byte(c.Message)))
	}
	return answer
}

// Bearing returns the tenant with another token.
func (a *Tenant) Bearing(compact string) *Tenant { return &Tenant{a.G, a.Key, a.ID, compact} }

// JWSPart decodes the header (0), payload (1) or signature (2) of a compact JWS.
func JWSPart(t *testing.T, compact string, i int) []byte {
	t.Helper()
	data, err := hybrid.DecodeBase64(strings.Split(compact, ".")[i])
	Check(t, err)
	return data
}

// ClaimsOf decodes a token's claims, without verifying it.
func ClaimsOf(t *testing.T, compact string) (claims Object) {
	t.Helper()
	Check(t, json.Unmarshal(JWSPart(t, compact, 1), &claims))
	return claims
}

// JTI returns the ID of the tenant's token.
func (a *Tenant) JTI() string {
	a.G.T.Helper()
	var claims struct{ JTI string }
	payload, err := hybrid.DecodeBase64(strings.Split(a.Token, ".")[1])
	Check(a.G.T, errors.Join(err, json.Unmarshal(payload, &claims)))
	return claims.JTI
}

// Revoke revokes a token.
func (a *Tenant) Revoke(jti string) {
	a.G.T.Helper()
	a.Do("DELETE", "/tokens/"+jti, nil).Want(http.StatusNoContent)
}

// LiveTokens returns the jti of each listed token, which it reads two at a time.
func (a *Tenant) LiveTokens() (all []string) {
	a.G.T.Helper()
	for after := ""; ; {
		var page struct {
			Tokens []struct{ JTI string }
			Next   string
		}
		a.Do("GET", "/tokens?limit=2&after="+after, nil).Into(&page)
		Equal(a.G.T, "the page is within its limit", len(page.Tokens) <= 2, true)
		for _, listed := range page.Tokens {
			all = append(all, listed.JTI)
		}
		if after = page.Next; after == "" {
			return all
		}
	}
}

// Offering returns the body that offers key as a trust root or a log-in key.
func Offering(key *hybrid.PrivateKey) Object { return Object{"pub": key.Public().String()} }
