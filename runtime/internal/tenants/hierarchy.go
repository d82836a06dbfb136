package tenants

import (
	"slices"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/runtime/internal/audit"
)

// Query selects from a subtree. Empty fields take their defaults.
type Query struct{ Mode, BarrierMode, Status string }

func (q Query) check() error {
	switch {
	case !slices.Contains([]string{"", "subtree", "root_only"}, q.Mode):
		return fault.BadRequest.Errorf("mode must be subtree or root_only, not %.40q", q.Mode)
	case !slices.Contains([]string{"", "all", "none"}, q.BarrierMode):
		return fault.BadRequest.Errorf("barrier_mode must be all or none, not %.40q", q.BarrierMode)
	case !slices.Contains([]Status{"", Active, Suspended, SoftDeleted, Purged}, Status(q.Status)):
		return fault.BadRequest.Errorf("status must be active, suspended, soft_deleted or purged, not %.40q", q.Status)
	}
	return nil
}

// Subtree returns up to limit of top and its descendants, in order of ID.
func (r *Registry) Subtree(top *Tenant, q Query, after string, limit int) (found []Member, err error) {
	if err := q.check(); err != nil {
		return nil, err
	}
	err = r.eachLink(top, after, func(m Member) (bool, error) {
		if (q.Mode != "root_only" || m.ID == top.ID()) && (q.BarrierMode == "none" || m.Barrier == 0) && (q.Status == "" || m.Status == Status(q.Status)) {
			found = append(found, m)
		}
		return len(found) < limit, nil
	})
	return found, err
}

var errNotBelow = fault.TenantDenied.Errorf("that tenant is not in this tenant's subtree")

// InSubtree returns top or the descendant with this ID. It looks only at top's own rows, so the
// answer is the same for a stranger as for a tenant that does not exist.
func (r *Registry) InSubtree(top *Tenant, tid id.Tenant) (*Tenant, error) {
	_, linked, err := r.closure.Get(linkPrefix(top) + tid.String())
	var t *Tenant
	if linked {
		t, err = r.find(tid)
	}
	if err == nil && (t == nil || t != top && !t.isBelow(top)) {
		return nil, errNotBelow
	}
	return t, err
}

// AuditOf returns the logs of a tenant in the caller's subtree. Behind a barrier, the tenant and
// every self-managed one on the way to it must allow that.
func (r *Registry) AuditOf(c Caller, tid id.Tenant) (*audit.Chains, error) {
	t, err := r.InSubtree(c.Tenant, tid)
	if err != nil {
		return nil, err
	}
	reader := c.issuer // an exchanged token sees no more than the tenant that holds it
	for _, step := range t.below(reader) {
		if rec := step.record.Load(); rec.SelfManaged && (!rec.AuditVisible || !t.record.Load().AuditVisible) {
			return nil, fault.TenantDenied.Errorf("the tenant is behind a barrier, and audit_visible_to_parent is not set")
		}
	}
	return t.Audit, nil
}

// barriersFrom reports whether a barrier stands between ancestor and t, and how many ever have.
func (t *Tenant) barriersFrom(ancestor *Tenant) (standing bool, raised int64) {
	for _, step := range t.below(ancestor) {
		rec := step.record.Load()
		standing, raised = standing || rec.SelfManaged, raised+rec.Barriers
	}
	return standing, raised
}
