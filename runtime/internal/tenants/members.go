package tenants

import (
	"maps"
	"slices"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/runtime/internal/audit"
	"github.com/tenon-gateway/tenon/storage"
)

// MemberChange is what an ancestor decides about a descendant and all below it, whatever barriers stand.
type MemberChange struct {
	// Status, unless empty, suspends or deletes it. Active undoes both.
	Status Status `json:"status"`
	// Limits are the ancestor's caps, by flag name. An empty value lifts one.
	Limits map[string]string `json:"limits"`
}

// SetStatus is ChangeMember of the status alone.
func (r *Registry) SetStatus(c Caller, tid id.Tenant, status Status) (Member, error) {
	return r.ChangeMember(c, tid, MemberChange{Status: status})
}

// ChangeMember makes all of a change to a descendant of the caller, or none. Each part that changes
// something is recorded in the logs of both.
func (r *Registry) ChangeMember(c Caller, tid id.Tenant, ch MemberChange) (Member, error) {
	if ch.Status == "" && len(ch.Limits) == 0 {
		return Member{}, fault.BadRequest.Errorf("give a status, which is active, suspended or soft_deleted, or limits")
	}
	if !slices.Contains([]Status{"", Active, Suspended, SoftDeleted}, ch.Status) {
		return Member{}, fault.BadRequest.Errorf("status must be active, suspended or soft_deleted, not %.40q", ch.Status)
	}
	t, err := r.InSubtree(c.Tenant, tid)
	if err != nil {
		return Member{}, err
	}
	if t == c.Tenant {
		return Member{}, fault.TenantDenied.Errorf("only an ancestor may change a tenant's status or limits")
	}
	err = r.changeAs(c, t, ch.IsStop(), func(rec *record, b *storage.Batch) error {
		noted := false
		note := func(event audit.Type, fields ...audit.Field) {
			by, fields := c.Actor(), append(fields, audit.String("tenant_id", tid.String()))
			c.Tenant.Audit.Add(b, event, by, r.config.Now(), slices.Clone(fields)...)
			by.Parent, noted = c.Tenant.ID().String(), true
			t.Audit.Add(b, event, by, r.config.Now(), fields...)
		}
		for _, flag := range slices.Sorted(maps.Keys(ch.Limits)) {
			if changed, err := t.setCap(rec, c.Tenant.Depth(), flag, ch.Limits[flag]); err != nil {
				return err
			} else if changed {
				note(audit.LimitsChanged, audit.String("limit", flag), audit.String("value", ch.Limits[flag]))
			}
		}
		if now, err := r.moveTo(b, t, rec, c.Tenant.Depth(), ch.Status); err != nil {
			return err
		} else if now != "" {
			note(audit.StatusChanged, audit.String("status", string(now)))
		}
		return changedIf(noted)
	})
	if ch.Status == SoftDeleted {
		r.LookForDeleted()
	}
	return linkBetween(c.Tenant, t, nil).member(tid), err
}

// moveTo gives rec, which is t's, the status that the ancestor at depth wants. It returns the status
// to record, which is empty if nothing changes.
func (r *Registry) moveTo(b *storage.Batch, t *Tenant, rec *record, depth int, status Status) (_ Status, err error) {
	changed := false
	switch {
	case status == "":
	case status == SoftDeleted:
		changed, err = r.deleteFromAbove(b, t, rec, depth)
	case status == Active && rec.DeletedBy != nil:
		if *rec.DeletedBy < depth {
			return "", fault.TenantDenied.Errorf("tenant %s was deleted from higher up, and only there can that be undone", rec.ID)
		}
		if err := r.undelete(b, t, rec); err != nil {
			return "", err
		}
		if !rec.isSuspendedAbove(depth) {
			rec.SuspendedBy = nil
		}
		return t.status(rec), nil
	default:
		changed, err = t.suspend(rec, depth, status == Suspended)
	}
	if !changed {
		return "", err
	}
	return status, err
}

// deleteFromAbove takes t's descendants with it, so that having children is no defence. A second
// delete leaves the grace period as it is.
func (r *Registry) deleteFromAbove(b *storage.Batch, t *Tenant, rec *record, depth int) (changed bool, err error) {
	if rec.DeletedAt != 0 {
		if changed = rec.DeletedBy != nil && depth < *rec.DeletedBy; changed {
			rec.DeletedBy = &depth
		}
		return changed, nil
	}
	if _, hasDefault, err := r.closure.Get(linkPrefix(t) + r.defaultID.String()); err != nil {
		return false, err
	} else if hasDefault {
		return false, fault.Conflict.Errorf("the gateway's default tenant is in that subtree, and cannot be deleted")
	}
	r.doom(b, rec)
	rec.DeletedBy = &depth
	return true, nil
}
