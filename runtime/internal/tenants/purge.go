package tenants

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/tenon-gateway/tenon/internal/pause"
	"github.com/tenon-gateway/tenon/runtime/internal/audit"
	"github.com/tenon-gateway/tenon/storage"
)

// Deleted signals that a tenant has been deleted, and so that PurgeDue may have work.
func (r *Registry) Deleted() <-chan struct{} { return r.deleted }

// LookForDeleted gives that signal.
func (r *Registry) LookForDeleted() { pause.Wake(r.deleted) }

// PurgeDue purges the tenants whose grace period is over, and finishes purges that were cut off.
// release is to drop what the caller holds in memory for a tenant. It returns the time until the
// next is due, up to an hour. Calls must not overlap.
func (r *Registry) PurgeDue(ctx context.Context, release func(*Tenant)) (wait time.Duration, err error) {
	wait = time.Hour
	keys, err := r.doomed.Keys("", "", 1<<20)
	if err != nil {
		return wait, err
	}
	doomed, err := r.findAll(keys, "")
	slices.SortFunc(doomed, func(a, b *Tenant) int { return b.Depth() - a.Depth() })
	for _, t := range doomed {
		if !t.Data.IsServed() {
			continue
		}
		if left := r.graceLeft(t.record.Load()); left > 0 {
			wait = min(wait, left)
		} else if failed := r.purge(ctx, t, release); failed != nil && !errors.Is(failed, errNotYet) {
			err = errors.Join(err, fmt.Errorf("tenant %s: %w", t.ID(), failed))
		}
	}
	return wait, err
}

func (r *Registry) graceLeft(rec *record) time.Duration {
	if rec.Purging {
		return 0
	}
	return time.Unix(rec.DeletedAt, 0).Add(r.config.PurgeGrace).Sub(r.config.Now())
}

var errNotYet = errors.New("the tenant is not to be purged yet")

// purge deletes the record last, so that until all else is gone the purge is taken up again and
// the DID cannot sign up.
func (r *Registry) purge(ctx context.Context, t *Tenant, release func(*Tenant)) error {
	if t.Status() != Purged {
		if err := r.change(t, nil, func(rec *record, _ *storage.Batch) error { return r.condemn(t, rec) }); err != nil {
			return err
		}
	}
	release(t)
	if err := t.Data.Purge(ctx); err != nil {
		return err
	}
	if err := r.revoked.DeleteAll(ctx, linkPrefix(t)); err != nil {
		return err
	}
	for _, ancestor := range t.path[:t.Depth()] {
		if err := ancestor.forgetTokensFor(t); err != nil {
			return err
		}
	}
	return r.remove(t)
}

// condemn marks rec for purging, unless the tenant was restored meanwhile or its children are still there.
func (r *Registry) condemn(t *Tenant, rec *record) error {
	below, err := r.CountDescendants(t)
	if err == nil && (below > 0 || rec.DeletedAt == 0 || r.graceLeft(rec) > 0) {
		err = errNotYet
	}
	rec.Purging = true
	return err
}

func (r *Registry) remove(t *Tenant) error {
	defer r.lockID(t.ID())()
	t.tree.changing.Lock()
	defer t.tree.changing.Unlock()
	b := r.store.NewBatch().For(t.Data)
	for _, ancestor := range t.path {
		b.Delete(r.closure, linkKey(ancestor, t))
	}
	b.Delete(r.doomed, t.ID().String())
	b.Delete(r.records, t.ID().String())
	if t.Depth() > 0 {
		r.noteStatus(b, t.path[t.Depth()-1], t, Purged, audit.Actor{DID: audit.Gateway})
	}
	if err := b.Commit(); err != nil {
		return err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.loaded, t.ID())
	return nil
}
