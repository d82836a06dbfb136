package tenants

import (
	"slices"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/runtime/internal/audit"
	"github.com/tenon-gateway/tenon/storage"
)

func (r *Registry) noteStatus(b *storage.Batch, in, of *Tenant, status Status, by audit.Actor) {
	in.Audit.Add(b, audit.StatusChanged, by, r.config.Now(), audit.String("status", string(status)), audit.String("tenant_id", of.ID().String()))
}

// suspend adds the suspension of the ancestor at depth to rec, or lifts it and those from further down.
func (t *Tenant) suspend(rec *record, depth int, on bool) (changed bool, err error) {
	if t.status(rec) == SoftDeleted {
		return false, fault.Conflict.Errorf("tenant %s is deleted", rec.ID)
	}
	if on {
		if changed = !slices.Contains(rec.SuspendedBy, depth); changed {
			rec.SuspendedBy = append(slices.Clip(rec.SuspendedBy), depth)
		}
		return changed, nil
	}
	if rec.isSuspendedAbove(depth) {
		return false, fault.TenantDenied.Errorf("tenant %s was suspended from higher up, and only there can that be lifted", rec.ID)
	}
	changed = len(rec.SuspendedBy) > 0
	if rec.SuspendedBy = nil; t.status(rec) == Suspended {
		return false, fault.Conflict.Errorf("tenant %s is suspended with one of its ancestors: lift that one's suspension", rec.ID)
	}
	return changed, nil
}

func (rec *record) isSuspendedAbove(depth int) bool {
	return slices.ContainsFunc(rec.SuspendedBy, func(other int) bool { return other < depth })
}

// doom starts the grace period of rec's tenant and its descendants.
func (r *Registry) doom(b *storage.Batch, rec *record) {
	rec.DeletedAt = r.config.Now().Unix()
	b.PutJSON(r.doomed, rec.ID.String(), rec.DeletedAt, 0)
}

// undelete reverses doom. Descendants that were deleted on their own stay so.
func (r *Registry) undelete(b *storage.Batch, t *Tenant, rec *record) error {
	if t.Depth() > 0 && t.Parent().deletedAt() != 0 {
		return fault.Conflict.Errorf("its parent %s is deleted: restore that first", rec.Parent)
	}
	if rec.DeletedAt == 0 {
		return fault.Conflict.Errorf("tenant %s is not deleted", rec.ID)
	}
	rec.DeletedAt, rec.DeletedBy = 0, nil
	b.Delete(r.doomed, rec.ID.String())
	return nil
}

// Delete stops a tenant, and has it purged after the grace period. It is for the tenant itself and the
// operator, and only the operator can undo it.
func (r *Registry) Delete(t *Tenant, by audit.Actor) error {
	if t.IsDefault() || t.ID() == id.MockTenant {
		return fault.Conflict.Errorf("the default and mock tenants cannot be deleted")
	}
	err := r.change(t, nil, func(rec *record, b *storage.Batch) error {
		switch {
		case rec.DeletedAt == 0:
			r.doom(b, rec)
		case rec.DeletedBy == nil:
			return errUnchanged
		}
		rec.DeletedBy = nil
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
