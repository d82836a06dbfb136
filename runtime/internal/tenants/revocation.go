package tenants

import (
	"slices"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/runtime/internal/audit"
	"github.com/tenon-gateway/tenon/storage"
)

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

// Revoke ends one of the caller's tenant's tokens, and all that were minted from it.
func (r *Registry) Revoke(c Caller, jti string) error {
	t, b := c.Tenant, c.NewBatch()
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
		found, err = t.spareGrants().GetJSON(jti, &g)
	}
	if !found && err == nil {
		found, err = t.revocable().GetJSON(jti, &g.ExpiresAt)
		g.ExpiresAt += int64(maxTokenLife.Seconds()) // it may be minting at this moment
	}
	if !found && err == nil {
		t.allowing.Lock()
		defer t.allowing.Unlock()
		g.ExpiresAt, err = r.admitForgotten(b, c, jti)
		found = g.ExpiresAt != 0
	}
	if err != nil {
		return err
	}
	if !found {
		return errUnknown
	}
	b.Put(r.revoked, linkPrefix(t)+jti, nil, g.ExpiresAt+clockSlack)
	b.Delete(t.grants(), jti)
	b.Delete(t.spareGrants(), jti)
	t.Audit.Add(b, audit.TokenRevoked, c.Actor(), r.config.Now(), audit.String("jti", jti))
	return b.Commit()
}

// RevokeMinter commits b with the end of all of t's tokens that name minter, the last of which
// expires at until.
func (r *Registry) RevokeMinter(b *storage.Batch, t *Tenant, minter string, until int64) error {
	defer func() { t.revision.Store(r.revisions.Add(1)) }()
	b.Put(r.revoked, linkPrefix(t)+minter, nil, until+clockSlack)
	return b.Commit()
}
