package tenants

import (
	"errors"
	"slices"
	"strings"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/storage"
)

// maxSpareGrants is how many live tokens a tenant may have that it minted on a full quota.
const maxSpareGrants = 100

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
	Barriers int64  `json:"barriers,omitempty"`
	Kid      string `json:"kid,omitempty"`
}

func (t *Tenant) grants() storage.Table { return t.Data.CountedTable("token") }

// spareGrants count towards no quota, so that no other tenant can keep this one from minting, and
// none passes a cap by minting.
func (t *Tenant) spareGrants() storage.Table { return t.Data.Table("spare-token") }

// commitGrant commits b with the record of a token that t has minted.
func (r *Registry) commitGrant(b *storage.Batch, t *Tenant, g storedGrant) error {
	if t.Data.Room(int64(len(g.Scope))) == nil {
		b.PutJSON(t.grants(), g.ID, g, g.ExpiresAt)
		return b.Commit()
	}
	t.allowing.Lock()
	defer t.allowing.Unlock()
	live := 0
	err := eachGrant(t.spareGrants(), func(other storedGrant) error {
		ended, err := r.hasEnded(t, other)
		if ended {
			b.Delete(t.spareGrants(), other.ID)
		} else {
			live++
		}
		return err
	})
	if err != nil {
		return err
	}
	if live >= maxSpareGrants {
		return fault.QuotaExceeded.Errorf("storage is full, and the tenant has the %d live tokens that it may mint meanwhile: revoke one, or delete something", maxSpareGrants)
	}
	b.PutJSON(t.spareGrants(), g.ID, g, g.ExpiresAt)
	return b.Commit()
}

func eachGrant(table storage.Table, visit func(storedGrant) error) error {
	return table.Each("", func(stored storage.Record) error {
		var g storedGrant
		if err := stored.Decode(&g); err != nil {
			return err
		}
		return visit(g)
	})
}

// grantPage is Table.List of both tables.
func (t *Tenant) grantPage(after string, limit int) ([]storage.Record, error) {
	counted, err := t.grants().List("", after, limit)
	spare, spareErr := t.spareGrants().List("", after, limit)
	page := append(counted, spare...)
	slices.SortFunc(page, func(a, b storage.Record) int { return strings.Compare(a.Key, b.Key) })
	return page[:min(len(page), limit)], errors.Join(err, spareErr)
}

// hasEnded reports whether revocation, a barrier or a retired key has ended a token that t minted.
func (r *Registry) hasEnded(t *Tenant, g storedGrant) (bool, error) {
	if r.isKeyRetired(g.Kid) {
		return true, nil
	}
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
		page, err := t.grantPage(after, limit)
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

// forgetTokensFor deletes t's records of the tokens that it minted to act as gone.
func (t *Tenant) forgetTokensFor(gone *Tenant) error {
	forgetIn := func(table storage.Table) error {
		return eachGrant(table, func(g storedGrant) error {
			if g.Context != gone.ID() {
				return nil
			}
			b := t.Data.NewBatch()
			b.Delete(table, g.ID)
			return b.Post()
		})
	}
	return errors.Join(forgetIn(t.grants()), forgetIn(t.spareGrants()))
}
