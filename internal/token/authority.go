package token

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/hybrid"
	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/internal/scope"
)

// Claims is the payload of a bearer token. Neither DID nor Subject authorizes anything.
type Claims struct {
	// Type is carried by the header.
	Type Type `json:"-"`
	// Kid, from the header too, names the key that signed. Only Verify sets it.
	Kid       string    `json:"-"`
	Issuer    string    `json:"iss"`
	Audience  string    `json:"aud"`
	Tenant    id.Tenant `json:"tid"`
	DID       string    `json:"did"`
	Subject   string    `json:"sub"`
	Scopes    scope.Set `json:"scope"`
	ID        string    `json:"jti"`
	IssuedAt  int64     `json:"iat"`
	ExpiresAt int64     `json:"exp"`
	// Incarnation ties the token to one life of its tenant, so that it stays dead after a purge.
	Incarnation string `json:"inc"`
	// Node is set on runtime tokens only.
	Node string `json:"node,omitempty"`
	// Minters has the IDs of the tokens that this one was minted from, oldest first.
	Minters []string `json:"minters,omitempty"`
	// Act is set when a parent acts as Tenant.
	Act *Act `json:"act,omitempty"`

	// Checked is where the caller of Verify may note what it has found out about this token.
	Checked *atomic.Uint64 `json:"-"`
}

// Act names the tenant that exchanged its own token for this one.
type Act struct {
	Tenant      id.Tenant `json:"tid"`
	DID         string    `json:"did"`
	Subject     string    `json:"sub"`
	Incarnation string    `json:"inc"`
	// Barriers counts the barriers ever raised between the two, so that one ends the token for good.
	Barriers int64 `json:"barriers,omitempty"`
}

// Key is one of a gateway's signing keys, with its kid. One that does not sign has only Public.
type Key struct {
	ID      string
	Private *hybrid.PrivateKey
	Public  *hybrid.PublicKey
	// RetiredAt, unless it is 0, ends the key's tokens. It stays published for what else it signed until then.
	RetiredAt int64
}

// PublishedKey is a Key in a JWKS.
type PublishedKey struct {
	hybrid.JWK
	RetiredAt int64 `json:"retired_at,omitempty"`
}

// Authority mints and verifies the tokens of one deployment. It is safe for concurrent use.
type Authority struct {
	issuer, audience string
	ring             atomic.Pointer[keyring]
}

// A keyring owns the cache of what its keys verified. So a check that races with SetKeys cannot
// leave a retired key's token in the cache that later checks use.
type keyring struct {
	keys    []Key // each has its Public
	retired map[string]bool
	cache   *cache
}

// ErrRetired is the error for a token whose signing key has been retired.
var ErrRetired = fault.Unauthenticated.Errorf("the key that signed the token has been retired")

func (r *keyring) public(kid string) *hybrid.PublicKey {
	for _, k := range r.keys {
		if k.ID == kid {
			return k.Public
		}
	}
	return nil
}

// NewAuthority returns an Authority that signs with the last of keys that has a private half, and
// trusts all that are not retired.
func NewAuthority(issuer, audience string, keys []Key) *Authority {
	a := &Authority{issuer: issuer, audience: audience}
	a.SetKeys(keys)
	return a
}

// SetKeys replaces the keys. Tokens signed by a key that is left out or retired stop verifying at once.
func (a *Authority) SetKeys(keys []Key) {
	keys, retired := slices.Clone(keys), map[string]bool{}
	for i, k := range keys {
		if k.RetiredAt != 0 {
			retired[k.ID] = true
		}
		if k.Private != nil {
			keys[i].Public = k.Private.Public()
		}
	}
	// Only the signing key is worth a table: the others' tokens are running out.
	if last := len(keys) - 1; last >= 0 {
		keys[last].Public = keys[last].Public.Precomputed()
	}
	a.ring.Store(&keyring{keys, retired, newCache(cacheSize, cacheSizePerTenant)})
}

// IsRetired reports whether the key with this kid has been retired. It does not allocate.
func (a *Authority) IsRetired(kid string) bool { return a.ring.Load().retired[kid] }

// HasRetired reports whether any key has.
func (a *Authority) HasRetired() bool { return len(a.ring.Load().retired) > 0 }

// PublicKey returns the key with this kid, or nil. It fits the function Verify, for checking what
// the method Sign made.
func (a *Authority) PublicKey(kid string) *hybrid.PublicKey { return a.ring.Load().public(kid) }

// JWKS returns the public keys as a JSON Web Key Set.
func (a *Authority) JWKS() []byte {
	keys := []PublishedKey{}
	for _, k := range a.ring.Load().keys {
		keys = append(keys, PublishedKey{k.Public.JWK(k.ID), k.RetiredAt})
	}
	jwks, _ := json.Marshal(map[string]any{"keys": keys}) // nothing but strings and numbers
	return jwks
}

// Sign signs any payload with the current key.
func (a *Authority) Sign(typ Type, payload any) (string, error) {
	for _, k := range slices.Backward(a.ring.Load().keys) {
		if k.Private != nil && k.RetiredAt == 0 {
			return Sign(k.Private, k.ID, typ, payload)
		}
	}
	return "", errors.New("there is no signing key")
}

// Mint signs c, with its Issuer and Audience set to the Authority's.
func (a *Authority) Mint(c Claims) (string, error) {
	if c.Type == "" || c.Tenant.IsZero() {
		return "", errors.New("a token needs a type and a tenant")
	}
	c.Issuer, c.Audience = a.issuer, a.audience
	return a.Sign(c.Type, c)
}

// Verify checks a token's signature, audience, type and expiry. The issuer is not compared,
// because a deployment's URL can change. Revocation and the tenant's status are left to the caller.
//
// The Claims are shared between callers and must not be changed. Verify keeps no reference to
// compact, and does not allocate for a token that it remembers. Errors are fault.Unauthenticated.
func (a *Authority) Verify(compact []byte, now time.Time, accept ...Type) (*Claims, error) {
	return a.VerifyPaced(compact, now, func() error { return nil }, accept...)
}

// VerifyPaced is Verify, and calls pace first if it has to check the signature. An error from pace
// refuses the token.
func (a *Authority) VerifyPaced(compact []byte, now time.Time, pace func() error, accept ...Type) (*Claims, error) {
	claims, err := a.verify(compact, now, pace, accept)
	if err != nil {
		return nil, fault.Unauthenticated.Errorf("token refused: %v", err)
	}
	return claims, nil
}

func (a *Authority) verify(compact []byte, now time.Time, pace func() error, accept []Type) (*Claims, error) {
	if err := checkSize(len(compact)); err != nil {
		return nil, err
	}
	ring := a.ring.Load()
	if claims := ring.cache.get(compact); claims != nil {
		if err := checkType(claims.Type, accept); err != nil {
			return nil, err
		}
		return claims, checkExpiry(claims, now)
	}

	if err := pace(); err != nil {
		return nil, err
	}
	text := string(compact)
	head, payload, err := open(text, accept, ring.public)
	if err != nil {
		return nil, err
	}
	if ring.retired[head.Kid] {
		return nil, errors.New("the key that signed it has been retired")
	}
	claims := &Claims{Type: head.Typ, Kid: head.Kid, Checked: new(atomic.Uint64)}
	if err := json.Unmarshal(payload, claims); err != nil {
		return nil, fmt.Errorf("its claims are malformed: %w", err)
	}
	if claims.Audience != a.audience {
		return nil, errors.New("aud names another deployment")
	}
	if claims.Tenant.IsZero() {
		return nil, errors.New("it has no tid")
	}
	if err := checkExpiry(claims, now); err != nil {
		return nil, err
	}
	ring.cache.put(text, claims, now.Unix())
	return claims, nil
}

func checkExpiry(c *Claims, now time.Time) error {
	if now.Unix() >= c.ExpiresAt {
		return fmt.Errorf("it expired at %s", time.Unix(c.ExpiresAt, 0).UTC().Format(time.RFC3339))
	}
	return nil
}
