package tenants

import (
	"time"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/scope"
	"github.com/tenon-gateway/tenon/internal/token"
	"github.com/tenon-gateway/tenon/runtime/internal/audit"
)

var errGone = fault.Unauthenticated.Errorf("the token's tenant no longer exists")

// Caller is the bearer of a verified token.
type Caller struct {
	Tenant *Tenant
	Claims *token.Claims

	issuer *Tenant // who minted the token and can revoke it: Tenant, or the ancestor that acts as it
}

// Actor is the caller as audit rows name it.
func (c Caller) Actor() audit.Actor {
	if act := c.Claims.Act; act != nil {
		return audit.Actor{DID: act.DID, Subject: c.Claims.Subject, Parent: act.Tenant.String()}
	}
	return audit.Actor{DID: c.Claims.DID, Subject: c.Claims.Subject}
}

// Require returns fault.ScopeDenied unless the token holds the scope.
func (c Caller) Require(need scope.Need) error {
	if c.Claims.Scopes.Allows(c.Claims.Tenant, need) {
		return nil
	}
	return fault.ScopeDenied.Errorf("the token lacks the scope %s", need)
}

// Authenticate returns the bearer of a token of one of the given types.
func (r *Registry) Authenticate(compact []byte, now time.Time, accept ...token.Type) (Caller, error) {
	claims, err := r.verify(compact, now, accept)
	if err != nil {
		return Caller{}, err
	}
	return r.Recheck(claims)
}

func (r *Registry) verify(compact []byte, now time.Time, accept []token.Type) (*token.Claims, error) {
	if err := r.freshenKeys(); err != nil {
		return nil, err
	}
	return r.authority.Verify(compact, now, accept...)
}

// checkKey fails if the key that signed a verified token has been retired since.
func (r *Registry) checkKey(claims *token.Claims) error {
	if err := r.freshenKeys(); err != nil {
		return err
	}
	if r.authority.IsRetired(claims.Kid) {
		return token.ErrRetired
	}
	return nil
}

// Recheck applies what can change while a token lasts: its key's retirement, its tenant's life and
// status, barriers and revocation. It does not allocate if nothing has.
func (r *Registry) Recheck(claims *token.Claims) (Caller, error) {
	if err := r.checkKey(claims); err != nil {
		return Caller{}, err
	}
	t, err := r.find(claims.Tenant)
	if err != nil {
		return Caller{}, err
	}
	if t == nil || t.record.Load().Incarnation != claims.Incarnation {
		return Caller{}, errGone
	}
	c := Caller{t, claims, t}
	if claims.Act != nil {
		if c.issuer, err = t.actingAncestor(claims.Act); err != nil {
			return Caller{}, err
		}
	}
	if revision := c.issuer.revision.Load(); claims.Checked.Load() != revision {
		if revoked, err := r.isRevoked(c.issuer, claims.ID, claims.Minters); err != nil {
			return Caller{}, err
		} else if revoked {
			return Caller{}, fault.Unauthenticated.Errorf("the token has been revoked")
		}
		claims.Checked.Store(revision)
	}
	if err := t.CheckActive(); err != nil {
		return Caller{}, err
	}
	return c, nil
}

func (t *Tenant) actingAncestor(act *token.Act) (*Tenant, error) {
	for _, ancestor := range t.path[:t.Depth()] {
		if ancestor.ID() == act.Tenant && ancestor.record.Load().Incarnation == act.Incarnation {
			if standing, raised := t.barriersFrom(ancestor); !standing && raised == act.Barriers {
				return ancestor, nil
			}
		}
	}
	return nil, fault.TenantDenied.Errorf("a barrier has ended this token")
}
