package client

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"iter"
	"net/http"
	"strings"
	"time"

	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/internal/scope"
)

// Token is a bearer token.
type Token struct {
	Token     string `json:"token"`
	ID        string `json:"jti"`
	ExpiresAt int64  `json:"expires_at"`

	tenant   id.Tenant
	issuer   string
	gateway  string // the ID of the gateway or cluster that accepts it
	issuedAt int64
}

// parseToken reads the claims that the client needs. Only the gateway checks the signature.
func parseToken(compact string) (Token, error) {
	errForm := errors.New("the token is not a Tenon token: want three base64url parts with dots between them")
	parts := strings.Split(compact, ".")
	if len(parts) != 3 {
		return Token{}, errForm
	}
	if strings.ContainsFunc(compact, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return Token{}, errForm
	}
	var claims struct {
		Tid           id.Tenant
		Jti, Iss, Aud string
		Iat, Exp      int64
	}
	payload, err := base64.RawURLEncoding.DecodeString(parts[1])
	if err != nil || json.Unmarshal(payload, &claims) != nil || claims.Tid.IsZero() {
		return Token{}, errForm
	}
	return Token{Token: compact, ID: claims.Jti, ExpiresAt: claims.Exp, tenant: claims.Tid, issuer: claims.Iss,
		gateway: claims.Aud, issuedAt: claims.Iat}, nil
}

// owner returns the tenant that the client acts for, without taking the gateway's word for it.
func (c *Client) owner() (id.Tenant, error) {
	if c.fixed != nil {
		return c.fixed.tenant, nil
	}
	if err := c.canLogIn(); err != nil {
		return id.Tenant{}, err
	}
	return c.key.pair.DID().Tenant(), nil
}

// TokenRequest describes a token to mint.
type TokenRequest struct {
	// Subject says who will hold the token. Tools and audit rows see it; it authorizes nothing.
	Subject string
	// Scopes are written in full, or without the tenant, as in "tools:invoke".
	Scopes []string
	// TTL is the token's life in whole seconds. Zero leaves it to the gateway.
	TTL time.Duration
	// ContextTenant is the ID of a descendant whose data the token reaches, instead of the client's.
	ContextTenant string
}

// MintToken returns a new token, which can be no wider than the client's own.
func (c *Client) MintToken(ctx context.Context, req TokenRequest) (Token, error) {
	if req.TTL < 0 || req.TTL%time.Second != 0 {
		return Token{}, fmt.Errorf("a token's life is a positive, whole number of seconds, not %s", req.TTL)
	}
	tenant, err := c.owner()
	if err != nil {
		return Token{}, err
	}
	var descendant id.Tenant
	if req.ContextTenant != "" {
		if descendant, err = id.ParseTenant(req.ContextTenant); err != nil {
			return Token{}, err
		}
		tenant = descendant
	}
	scopes := make([]scope.Scope, len(req.Scopes))
	for i, text := range req.Scopes {
		if scopes[i], err = scope.ParseShort(tenant, text); err != nil {
			return Token{}, err
		}
	}
	body, err := json.Marshal(struct {
		Subject string        `json:"sub"`
		Scopes  []scope.Scope `json:"scopes"`
		TTL     int64         `json:"ttl_seconds,omitempty"`
		Context id.Tenant     `json:"context_tenant,omitzero"`
	}{req.Subject, scopes, int64(req.TTL / time.Second), descendant})
	if err != nil {
		return Token{}, err
	}
	reply, err := fetch[Token](ctx, c, post(c.tenant+"/tokens", body))
	if err != nil {
		return Token{}, err
	}
	return parseToken(reply.Token)
}

// Minted describes a token that was minted, and is neither expired nor revoked.
type Minted struct {
	ID      string `json:"jti"`
	Subject string `json:"sub"`
	// Scope has spaces between its scopes.
	Scope         string `json:"scope"`
	IssuedAt      int64  `json:"issued_at"`
	ExpiresAt     int64  `json:"expires_at"`
	ContextTenant string `json:"context_tenant,omitempty"`
	// MintedFrom is the ID of the token that minted it.
	MintedFrom string `json:"minted_from,omitempty"`
}

// Tokens lists the tenant's minted tokens. Log-in tokens are not among them.
func (c *Client) Tokens(ctx context.Context) iter.Seq2[Minted, error] {
	return list[Minted](ctx, c, c.tenant+"/tokens", "tokens", "", "")
}

// RevokeToken ends the token with this ID, and all that were minted from it.
func (c *Client) RevokeToken(ctx context.Context, jti string) error {
	path, err := keyPath(c.tenant+"/tokens", jti)
	if err != nil {
		return err
	}
	return c.do(ctx, request{method: http.MethodDelete, path: path})
}
