package tenants

import (
	"errors"
	"time"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/token"
	"github.com/tenon-gateway/tenon/runtime/internal/audit"
	"github.com/tenon-gateway/tenon/storage"
)

const (
	inviteLife = 7 * 24 * time.Hour
	// maxDepth is the most ancestors that a tenant may have.
	maxDepth = 8
	// clockSlack is how many seconds the record of a spent or revoked credential outlasts it,
	// should the clock step back.
	clockSlack = 300
)

// Invite lets one new tenant sign up as a child.
type Invite struct {
	Invite    string `json:"invite"`
	ID        string `json:"jti"`
	ExpiresAt int64  `json:"expires_at"`
}

// Invite issues an invite to the caller's tenant.
func (r *Registry) Invite(c Caller) (Invite, error) {
	if err := r.checkRoom(c.Tenant); err != nil {
		return Invite{}, err
	}
	issued, err := r.IssueTicket(c, token.Invite, audit.InviteIssued, inviteLife)
	return Invite{issued.Token, issued.ID, issued.ExpiresAt}, err
}

// IssueTicket issues a token that has no scopes and works once, and records that as event.
func (r *Registry) IssueTicket(c Caller, typ token.Type, event audit.Type, life time.Duration) (Issued, error) {
	life, _ = r.lifeOf(c, nil, life) // fails only on a ttl
	b := c.NewBatch()
	issued, err := r.derive(b, c, c.Tenant, &token.Claims{Type: typ, Subject: c.Claims.Subject}, life)
	if err != nil {
		return Issued{}, err
	}
	c.Tenant.keepRevocable(b, issued.ID, issued.ExpiresAt)
	c.Tenant.Audit.Add(b, event, c.Actor(), r.config.Now(), audit.Int("expires_at", issued.ExpiresAt), audit.String("jti", issued.ID))
	return issued, b.Commit()
}

// Spend puts into b that a single-use credential has been used, and reports whether it was unused.
// The caller keeps other uses of it out until b is durable.
func (r *Registry) Spend(b *storage.Batch, key string, expiresAt int64) (bool, error) {
	_, used, err := r.spent.Get(key)
	b.Put(r.spent, key, nil, expiresAt+clockSlack)
	return !used && err == nil, err
}

// checkRoom returns fault.QuotaExceeded unless parent may have another child.
func (r *Registry) checkRoom(parent *Tenant) error {
	if parent.Depth() >= maxDepth {
		return fault.QuotaExceeded.Errorf("a tenant may have at most %d ancestors", maxDepth)
	}
	for _, top := range parent.path {
		most := top.Cap(Descendants)
		if most == 0 {
			continue
		}
		switch n, err := r.CountDescendants(top); {
		case err != nil:
			return err
		case int64(n) < most:
		case top.Depth() == 0:
			return fault.QuotaExceeded.Errorf("the tree already has its %d descendants", most)
		default:
			return fault.QuotaExceeded.Errorf("the cap of %d descendants is used up: ask whoever set it", most)
		}
	}
	return nil
}

// inviter returns who issued an invite, if it still holds.
func (r *Registry) inviter(invite string) (Caller, error) {
	c, err := r.Authenticate([]byte(invite), r.config.Now(), token.Invite)
	if errors.Is(err, fault.Unauthenticated) || errors.Is(err, fault.TenantInactive) {
		err = fault.EnrollmentDenied.Errorf("the invite is not valid: %s", fault.From(err).Message)
	}
	return c, err
}

// redeem spends an invite in b. The lock of the inviter's tree is held.
func (r *Registry) redeem(b *storage.Batch, invite string) error {
	c, err := r.inviter(invite) // again, since the inviter may have been deleted before the lock was taken
	if err != nil {
		return err
	}
	if unused, err := r.Spend(b, "invite:"+c.Claims.ID, c.Claims.ExpiresAt); err != nil {
		return err
	} else if !unused {
		return fault.EnrollmentDenied.Errorf("the invite has been used")
	}
	return r.checkRoom(c.Tenant)
}
