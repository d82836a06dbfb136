package tenants

import (
	"slices"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/runtime/internal/audit"
	"github.com/tenon-gateway/tenon/storage"
)

// SetStatus suspends a descendant of the caller with its subtree, or lifts that.
func (r *Registry) SetStatus(c Caller, tid id.Tenant, status Status) (Member, error) {
	if status != Active && status != Suspended {
		return Member{}, fault.BadRequest.Errorf("status must be active or suspended, not %.40q", status)
	}
	t, err := r.InSubtree(c.Tenant, tid)
	if err != nil {
		return Member{}, err
	}
	if t == c.Tenant {
		return Member{}, fault.TenantDenied.Errorf("only an ancestor may change a tenant's status")
	}
	err = r.change(t, c.Tenant, func(rec *record, b *storage.Batch) error {
		by := c.Actor()
		r.noteStatus(b, c.Tenant, t, status, by)
		by.Parent = c.Tenant.ID().String()
		r.noteStatus(b, t, t, status, by)
		return t.suspend(rec, c.Tenant.Depth(), status == Suspended)
	})
	return linkBetween(c.Tenant, t, nil).member(tid), err
}

func (r *Registry) noteStatus(b *storage.Batch, in, of *Tenant, status Status, by audit.Actor) {
	in.Audit.Add(b, audit.StatusChanged, by, r.config.Now(), audit.String("status", string(status)), audit.String("tenant_id", of.ID().String()))
}

// suspend adds the suspension of the ancestor at depth to rec, or lifts it and those from further down.
func (t *Tenant) suspend(rec *record, depth int, on bool) error {
	if rec.DeletedAt != 0 {
		return fault.Conflict.Errorf("tenant %s is deleted", rec.ID)
	}
	if on {
		if !slices.Contains(rec.SuspendedBy, depth) {
			rec.SuspendedBy = append(slices.Clip(rec.SuspendedBy), depth)
		}
		return nil
	}
	if slices.ContainsFunc(rec.SuspendedBy, func(other int) bool { return other < depth }) {
		return fault.TenantDenied.Errorf("tenant %s was suspended from higher up, and only there can that be lifted", rec.ID)
	}
	if rec.SuspendedBy = nil; t.status(rec) == Suspended {
		return fault.Conflict.Errorf("tenant %s is suspended with one of its ancestors: lift that one's suspension", rec.ID)
	}
	return nil
}

// Delete stops a tenant, and has it purged after the grace period.
func (r *Registry) Delete(t *Tenant, by audit.Actor) error {
	if t.IsDefault() || t.ID() == id.MockTenant {
		return fault.Conflict.Errorf("the default and mock tenants cannot be deleted")
	}
	err := r.change(t, nil, func(rec *record, b *storage.Batch) error {
		if rec.DeletedAt != 0 {
			return nil
		}
		rec.DeletedAt = r.config.Now().Unix()
		b.PutJSON(r.doomed, rec.ID.String(), rec.DeletedAt, 0)
		r.noteStatus(b, t, t, SoftDeleted, by)
		return r.eachLink(t, "", func(m Member) (bool, error) {
			if m.ID != rec.ID && m.Status != SoftDeleted && m.Status != Purged {
				return false, fault.Conflict.Errorf("the tenant still has children, such as %s: they must be deleted first", m.ID)
			}
			return true, nil
		})
	})
	r.LookForDeleted()
	return err
}
