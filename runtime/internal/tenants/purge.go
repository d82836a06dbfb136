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
	slices.SortFunc(doomed, deepestFirst)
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

func deepestFirst(a, b *Tenant) int { return b.Depth() - a.Depth() }

func (r *Registry) graceLeft(rec *record) time.Duration {
	if rec.Purging {
		return 0
	}
	return time.Unix(rec.DeletedAt, 0).Add(r.config.PurgeGrace).Sub(r.config.Now())
}

var errNotYet = errors.New("the tenant is not to be purged yet")

// purge marks top first, after which nothing in its subtree can be restored, and erases it last.
func (r *Registry) purge(ctx context.Context, top *Tenant, release func(*Tenant)) error {
	if err := r.condemn(top, func(rec *record) bool { return rec.DeletedAt != 0 && r.graceLeft(rec) <= 0 }); err != nil {
		return err
	}
	members, err := r.Members(top)
	slices.SortFunc(members, deepestFirst)
	for i := 0; err == nil && i < len(members); i++ {
		if err = r.condemn(members[i], func(*record) bool { return true }); err == nil {
			err = r.erase(ctx, members[i], release)
		}
	}
	return err
}

// erase deletes the record last, so that until all else is gone the purge is taken up again and
// the DID cannot sign up.
func (r *Registry) erase(ctx context.Context, t *Tenant, release func(*Tenant)) error {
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

// condemn marks t for purging, if it is still due once nothing else can change it.
func (r *Registry) condemn(t *Tenant, isDue func(*record) bool) error {
	if t.Status() == Purged {
		return nil
	}
	return r.change(t, nil, func(rec *record, _ *storage.Batch) error {
		if !isDue(rec) {
			return errNotYet
		}
		rec.Purging = true
		return nil
	})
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
		r.noteStatus(b, t.Parent(), t, Purged, audit.Actor{DID: audit.Gateway})
	}
	if err := b.Commit(); err != nil {
		return err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.loaded, t.ID())
	return nil
}
