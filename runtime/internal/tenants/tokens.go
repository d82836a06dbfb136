package tenants

import (
	"slices"
	"time"
	"unicode/utf8"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/internal/scope"
	"github.com/tenon-gateway/tenon/internal/token"
	"github.com/tenon-gateway/tenon/runtime/internal/audit"
	"github.com/tenon-gateway/tenon/storage"
)

const (
	defaultTokenLife = time.Hour
	maxTokenLife     = 90 * 24 * time.Hour
	maxSubject       = 256
	// maxMinters bounds the chain of tokens minted from tokens, which each carries.
	maxMinters = 8
)

var errTooDeep = fault.ScopeDenied.Errorf("tokens may be minted from tokens only %d deep", maxMinters)

// exchangeable is all that a token for a descendant may hold. None of it can issue a credential.
var exchangeable = []scope.Need{
	{Resource: scope.Tools, Verb: scope.AnyVerb}, {Resource: scope.Shadow, Verb: scope.AnyVerb},
	{Resource: scope.Devices, Verb: scope.Read}, {Resource: scope.Audit, Verb: scope.Read}, {Resource: scope.Tenants, Verb: scope.Read},
}

// TokenRequest asks for a token.
type TokenRequest struct {
	Subject    string   `json:"sub"`
	Scopes     []string `json:"scopes"`
	TTLSeconds *int64   `json:"ttl_seconds"`
	// Context names a descendant to act as.
	Context string `json:"context_tenant"`
}

// Issued is a new token.
type Issued struct {
	Token     string `json:"token"`
	ID        string `json:"jti"`
	ExpiresAt int64  `json:"expires_at"`
}

// Mint issues a token that can do no more than the caller's.
func (r *Registry) Mint(c Caller, req TokenRequest) (Issued, error) {
	if req.Subject == "" || len(req.Subject) > maxSubject || !utf8.ValidString(req.Subject) {
		return Issued{}, fault.BadRequest.Errorf("sub must name the token's holder in 1 to %d bytes", maxSubject)
	}
	life, err := r.lifeOf(c, req.TTLSeconds, defaultTokenLife)
	if err != nil {
		return Issued{}, err
	}
	target, claims := c.Tenant, token.Claims{Type: token.Access, Subject: req.Subject}
	if req.Context != "" {
		if target, claims.Act, err = r.exchange(c, req.Context); err != nil {
			return Issued{}, err
		}
	}
	if claims.Scopes, err = narrow(c, target.ID(), req.Scopes); err != nil {
		return Issued{}, err
	}
	b := c.NewBatch()
	issued, err := r.derive(b, c, target, &claims, life)
	if err != nil {
		return Issued{}, err
	}
	by := c.Actor()
	listed := storedGrant{Grant{claims.ID, claims.Subject, claims.Scopes.String(), claims.IssuedAt, claims.ExpiresAt, id.Tenant{}, c.Claims.ID},
		claims.Minters, 0, token.KidOf(issued.Token)}
	if target != c.Tenant {
		listed.Context, listed.Barriers = target.ID(), claims.Act.Barriers
		r.noteIssued(b, c.Tenant, by, &claims, audit.String("context_tenant", target.ID().String()))
		by.Parent = c.Tenant.ID().String()
	}
	r.noteIssued(b, target, by, &claims)
	if err := r.commitGrant(b, c.Tenant, listed); err != nil {
		return Issued{}, err
	}
	return issued, nil
}

// exchange finds the descendant that the caller wants to act as.
func (r *Registry) exchange(c Caller, name string) (*Tenant, *token.Act, error) {
	tid, err := id.ParseTenant(name)
	if err != nil {
		return nil, nil, fault.BadRequest.Errorf("context_tenant: %v", err)
	}
	t, err := r.InSubtree(c.Tenant, tid)
	if err != nil || t == c.Tenant {
		return t, nil, err
	}
	standing, raised := t.barriersFrom(c.Tenant)
	if standing {
		return nil, nil, fault.TenantDenied.Errorf("the tenant is behind a barrier")
	}
	return t, &token.Act{Tenant: c.Tenant.ID(), DID: c.Claims.DID, Subject: c.Claims.Subject, Incarnation: c.Claims.Incarnation, Barriers: raised}, t.CheckActive()
}

// derive signs a token for target that ends when the caller's is revoked.
func (r *Registry) derive(b *storage.Batch, c Caller, target *Tenant, claims *token.Claims, life time.Duration) (Issued, error) {
	if claims.Minters = append(slices.Clip(c.Claims.Minters), c.Claims.ID); len(claims.Minters) > maxMinters {
		return Issued{}, errTooDeep
	}
	if len(c.Claims.Minters) == 0 { // a token from init stays revocable while what it minted lasts
		c.Tenant.keepRevocable(b, c.Claims.ID, c.Claims.ExpiresAt+int64(maxTokenLife.Seconds()))
	}
	issued, err := r.Sign(target, claims, life)
	if err == nil { // or a token of a key that has just been retired would get one of its successor's
		err = r.checkKey(c.Claims)
	}
	return issued, err
}

// lifeOf returns how long a minted token lasts. It may outlive a token from init, which stands for
// the tenant's key, but not a minted one.
func (r *Registry) lifeOf(c Caller, seconds *int64, life time.Duration) (time.Duration, error) {
	if seconds != nil {
		if most := int64(maxTokenLife.Seconds()); *seconds < 1 || *seconds > most {
			return 0, fault.BadRequest.Errorf("ttl_seconds must be from 1 to %d (90 days)", most)
		}
		life = time.Duration(*seconds) * time.Second
	}
	if len(c.Claims.Minters) > 0 {
		life = min(life, r.timeLeft(c))
	}
	return life, nil
}

func (r *Registry) timeLeft(c Caller) time.Duration {
	return time.Unix(c.Claims.ExpiresAt, 0).Sub(r.config.Now())
}

// narrow parses scopes of the target tenant, each of which the caller must hold in its own.
func narrow(c Caller, target id.Tenant, texts []string) (scope.Set, error) {
	if len(texts) == 0 || len(texts) > 64 {
		return scope.Set{}, fault.BadRequest.Errorf("scopes must list 1 to 64 scopes")
	}
	scopes := make([]scope.Scope, len(texts))
	for i, text := range texts {
		s, err := scope.Parse(text)
		if err != nil {
			return scope.Set{}, fault.BadRequest.Errorf("%v", err)
		}
		if s.Tenant() != target {
			return scope.Set{}, fault.ScopeDenied.Errorf("scope %s is not one of tenant %s", s, target)
		}
		if !c.Claims.Scopes.Covers(c.Claims.Tenant, s.Need()) {
			return scope.Set{}, fault.ScopeDenied.Errorf("scope %s is wider than the minting token", s)
		}
		if need := s.Need(); target != c.Claims.Tenant && !slices.Contains(exchangeable, need) &&
			!slices.Contains(exchangeable, scope.Need{Resource: need.Resource, Verb: scope.AnyVerb}) {
			return scope.Set{}, fault.ScopeDenied.Errorf("a token for a descendant may hold only tools, shadow, devices:read, audit:read and tenants:read scopes, not %s", need)
		}
		scopes[i] = s
	}
	return scope.NewSet(scopes...), nil
}

// Sign completes claims for t and signs them. The token must not leave before the row that records
// it is durable.
func (r *Registry) Sign(t *Tenant, claims *token.Claims, life time.Duration) (Issued, error) {
	now, rec := r.config.Now(), t.record.Load()
	claims.Tenant, claims.DID, claims.Incarnation = rec.ID, rec.DID, rec.Incarnation
	claims.ID, claims.IssuedAt, claims.ExpiresAt = id.NewULID(now).String(), now.Unix(), now.Add(life).Unix()
	compact, err := r.authority.Mint(*claims)
	return Issued{compact, claims.ID, claims.ExpiresAt}, err
}

func (r *Registry) noteIssued(b *storage.Batch, in *Tenant, by audit.Actor, claims *token.Claims, fields ...audit.Field) {
	in.Audit.Add(b, audit.TokenIssued, by, r.config.Now(), append(fields, audit.Int("expires_at", claims.ExpiresAt),
		audit.String("holder", claims.Subject), audit.String("jti", claims.ID), audit.String("scope", claims.Scopes.String()))...)
}
