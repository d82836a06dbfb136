package tenants

import (
	"slices"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/runtime/internal/audit"
	"github.com/tenon-gateway/tenon/storage"
)

// Grant describes a minted token, which itself is never stored.
type Grant struct {
	ID         string    `json:"jti"`
	Subject    string    `json:"sub"`
	Scope      string    `json:"scope"`
	IssuedAt   int64     `json:"issued_at"`
	ExpiresAt  int64     `json:"expires_at"`
	Context    id.Tenant `json:"context_tenant,omitzero"`
	MintedFrom string    `json:"minted_from"`
}

type storedGrant struct {
	Grant
	Minters []string `json:"minters"`
	// Barriers is that of the token's act claim.
	Barriers int64 `json:"barriers,omitempty"`
}

func (t *Tenant) grants() storage.Table { return t.Data.CountedTable("token") }

// revocable has the tokens that are not listed, such as those from init and invites.
func (t *Tenant) revocable() storage.Table { return t.Data.Table("revocable") }

func (t *Tenant) keepRevocable(b *storage.Batch, jti string, until int64) {
	b.PutJSON(t.revocable(), jti, until, until)
}

// isRevoked reports whether a token, or one that it was minted from, has been revoked.
func (r *Registry) isRevoked(issuer *Tenant, jti string, minters []string) (bool, error) {
	for _, each := range append(slices.Clip(minters), jti) {
		if _, revoked, err := r.revoked.Get(linkPrefix(issuer) + each); revoked || err != nil {
			return revoked, err
		}
	}
	return false, nil
}

// hasEnded reports whether revocation or a barrier has ended a token that t minted.
func (r *Registry) hasEnded(t *Tenant, g storedGrant) (bool, error) {
	if !g.Context.IsZero() {
		target, err := r.find(g.Context)
		if err != nil || target == nil || !target.isBelow(t) {
			return true, err
		}
		if _, raised := target.barriersFrom(t); raised != g.Barriers {
			return true, nil
		}
	}
	return r.isRevoked(t, g.ID, g.Minters)
}

// Grants returns up to limit of the live tokens that t has minted, oldest first.
func (r *Registry) Grants(t *Tenant, after string, limit int) (live []Grant, err error) {
	for {
		page, err := t.grants().List("", after, limit)
		if err != nil {
			return nil, err
		}
		for _, stored := range page {
			var g storedGrant
			if err := stored.Decode(&g); err != nil {
				return nil, err
			}
			if ended, err := r.hasEnded(t, g); err != nil {
				return nil, err
			} else if !ended {
				live = append(live, g.Grant)
			}
			after = stored.Key
		}
		if len(page) < limit || len(live) >= limit {
			return live, nil
		}
	}
}

// Revoke ends one of the caller's tenant's tokens, and all that were minted from it.
func (r *Registry) Revoke(c Caller, jti string) error {
	t, b := c.Tenant, c.Tenant.Data.NewBatch()
	errUnknown := fault.NotFound.Errorf("the tenant has no live token with jti %.40q", jti)
	if len(jti) != len(c.Claims.ID) {
		return errUnknown
	}
	defer func() { t.revision.Store(r.revisions.Add(1)) }() // also if another request got there first
	if revoked, err := r.isRevoked(t, jti, nil); revoked || err != nil {
		return err
	}
	var g storedGrant
	found, err := t.grants().GetJSON(jti, &g)
	if !found && err == nil {
		found, err = t.revocable().GetJSON(jti, &g.ExpiresAt)
		g.ExpiresAt += int64(maxTokenLife.Seconds()) // it may be minting at this moment
	}
	if err != nil {
		return err
	}
	if !found {
		return errUnknown
	}
	b.Put(r.revoked, linkPrefix(t)+jti, nil, g.ExpiresAt+clockSlack)
	b.Delete(t.grants(), jti)
	t.Audit.Add(b, audit.TokenRevoked, c.Actor(), r.config.Now(), audit.String("jti", jti))
	return b.Commit()
}

// forgetTokensFor deletes t's records of the tokens that it minted to act as gone.
func (t *Tenant) forgetTokensFor(gone *Tenant) error {
	return t.grants().Each("", func(stored storage.Record) error {
		var g storedGrant
		if err := stored.Decode(&g); err != nil || g.Context != gone.ID() {
			return err
		}
		b := t.Data.NewBatch()
		b.Delete(t.grants(), stored.Key)
		return b.Post()
	})
}

// RevokeMinter commits b with the end of all of t's tokens that name minter, the last of which
// expires at until.
func (r *Registry) RevokeMinter(b *storage.Batch, t *Tenant, minter string, until int64) error {
	defer func() { t.revision.Store(r.revisions.Add(1)) }()
	b.Put(r.revoked, linkPrefix(t)+minter, nil, until+clockSlack)
	return b.Commit()
}
