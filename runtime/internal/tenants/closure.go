package tenants

import (
	"slices"

	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/storage"
)

// link is a row of the closure table, which has one for each tenant and each of its ancestors, and
// one for the tenant and itself.
type link struct {
	// Barrier is 1 if a self-managed tenant lies on the path, counting the descendant and not the ancestor.
	Barrier     int       `json:"barrier"`
	Status      Status    `json:"status"`
	Parent      id.Tenant `json:"parent_id,omitzero"`
	SelfManaged bool      `json:"is_self_managed,omitempty"`
}

// Member is a tenant as one of its ancestors sees it.
type Member struct {
	ID          id.Tenant  `json:"tenant_id"`
	Parent      *id.Tenant `json:"parent_id"`
	Status      Status     `json:"status"`
	SelfManaged bool       `json:"self_managed"`
	Barrier     int        `json:"barrier"`
}

func (l link) member(tid id.Tenant) Member {
	m := Member{ID: tid, Status: l.Status, SelfManaged: l.SelfManaged, Barrier: l.Barrier}
	if !l.Parent.IsZero() {
		m.Parent = &l.Parent
	}
	return m
}

func linkPrefix(ancestor *Tenant) string { return ancestor.ID().String() + ":" }

func linkKey(ancestor, descendant *Tenant) string {
	return linkPrefix(ancestor) + descendant.ID().String()
}

// below returns the path from ancestor, without it, down to t.
func (t *Tenant) below(ancestor *Tenant) []*Tenant { return t.path[ancestor.Depth()+1:] }

// linkBetween returns the row as it would be if changed were in use.
func linkBetween(ancestor, t *Tenant, changed *record) link {
	rec := t.recordOr(changed)
	l := link{Status: t.status(changed), Parent: rec.Parent, SelfManaged: rec.SelfManaged}
	if slices.ContainsFunc(t.below(ancestor), func(step *Tenant) bool { return step.recordOr(changed).SelfManaged }) {
		l.Barrier = 1
	}
	return l
}

// relink puts into b the rows that differ once changed replaces top's record.
func (r *Registry) relink(b *storage.Batch, top *Tenant, changed *record) error {
	if linkBetween(top, top, nil) == linkBetween(top, top, changed) {
		return nil
	}
	members, err := r.Members(top)
	for _, t := range members {
		for _, ancestor := range t.path {
			if l := linkBetween(ancestor, t, changed); l != linkBetween(ancestor, t, nil) {
				b.PutJSON(r.closure, linkKey(ancestor, t), l, 0)
			}
		}
	}
	return err
}

// memberKeys has a key for top and one for each of its descendants.
func (r *Registry) memberKeys(top *Tenant) ([]storage.Record, error) {
	return r.closure.Keys(linkPrefix(top), "", 1<<20)
}

// Members returns top and all its descendants.
func (r *Registry) Members(top *Tenant) ([]*Tenant, error) {
	keys, err := r.memberKeys(top)
	if err != nil {
		return nil, err
	}
	return r.findAll(keys, linkPrefix(top))
}

// CountDescendants returns the number of tenants below top, until they are purged.
func (r *Registry) CountDescendants(top *Tenant) (int, error) {
	keys, err := r.memberKeys(top)
	return max(0, len(keys)-1), err
}

// eachLink visits top's rows in order of ID, from after the given one, while visit returns true.
func (r *Registry) eachLink(top *Tenant, after string, visit func(Member) (bool, error)) error {
	const page = 256
	prefix := linkPrefix(top)
	for {
		rows, err := r.closure.List(prefix, prefix+after, page)
		if err != nil {
			return err
		}
		for _, row := range rows {
			var l link
			after = row.Key[len(prefix):]
			tid, err := id.ParseTenant(after)
			if err == nil {
				err = row.Decode(&l)
			}
			if err != nil {
				return err
			}
			if more, err := visit(l.member(tid)); !more || err != nil {
				return err
			}
		}
		if len(rows) < page {
			return nil
		}
	}
}
