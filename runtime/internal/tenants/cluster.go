package tenants

import (
	"slices"
	"strings"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/internal/token"
	"github.com/tenon-gateway/tenon/storage"
)

// In a cluster, one member at a time serves a whole tree, and only it changes that tree's records. So
// a revocation or a barrier holds at once: whichever member a request comes to, it is checked there.

var errElsewhere = fault.Unavailable.Errorf("the tenant is served by another member at the moment; try again")

// RootOf returns the root of a tenant's tree, or the zero ID if there is no such tenant anywhere.
func (r *Registry) RootOf(tid id.Tenant) (id.Tenant, error) {
	if root, known := r.roots.Load(tid); known {
		return root.(id.Tenant), nil
	}
	root, err := r.readRoot(tid)
	if err != nil || !root.IsZero() {
		return root, err
	}
	if err := r.store.Sync(); err != nil { // it may have signed up on another member this moment
		return root, err
	}
	return r.readRoot(tid)
}

func (r *Registry) readRoot(tid id.Tenant) (id.Tenant, error) {
	r.routing.RLock()
	defer r.routing.RUnlock()
	for at := tid; ; {
		var rec record
		if found, err := r.records.GetJSON(at.String(), &rec); !found {
			return id.Tenant{}, err
		}
		if rec.Parent.IsZero() {
			r.roots.Store(tid, at)
			return at, nil
		}
		at = rec.Parent
	}
}

// RootAt is RootOf in a snapshot.
func (r *Registry) RootAt(at *storage.Snapshot, tid id.Tenant) (id.Tenant, error) {
	for {
		var rec record
		if found, err := r.records.At(at).GetJSON(tid.String(), &rec); !found || err != nil {
			return id.Tenant{}, err
		}
		if rec.Parent.IsZero() {
			return tid, nil
		}
		tid = rec.Parent
	}
}

// RootOfToken returns the root of the tree whose member is to check a token further.
func (r *Registry) RootOfToken(compact []byte, accept ...token.Type) (id.Tenant, error) {
	claims, err := r.verify(compact, r.config.Now(), accept)
	if err != nil {
		return id.Tenant{}, err
	}
	root, err := r.RootOf(claims.Tenant)
	if err == nil && root.IsZero() {
		err = errGone
	}
	return root, err
}

// RootOfAnswer returns the root of the tree that a log-in is for, or that a sign-up would join.
func (r *Registry) RootOfAnswer(a Answer) (id.Tenant, error) {
	p, err := r.openChallenge(a.Challenge)
	if err == nil {
		err = r.store.Sync()
	}
	if err != nil {
		return id.Tenant{}, err
	}
	root, err := r.readRoot(p.subject.Tenant())
	if err != nil || !root.IsZero() {
		return root, err
	}
	if root, err := r.RootOfToken([]byte(p.Invite), token.Invite); err == nil {
		return root, nil
	}
	return p.subject.Tenant(), nil // where a bad invite is refused
}

// reserve makes sure that no other member signs the tenant up too.
func (r *Registry) reserve(tid id.Tenant, parent *Tenant) error {
	if !r.store.InCluster() {
		return nil
	}
	if err := r.store.Reserve(tid, rootUnder(parent, tid)); err != nil {
		return err
	}
	_, exists, err := r.records.Get(tid.String())
	if exists {
		return fault.Conflict.Errorf("the tenant has signed up at the same moment elsewhere: log in again")
	}
	return err
}

// NoteChanged says that these gateway keys have changed in this member's copy; nil stands for any.
func (r *Registry) NoteChanged(keys []string) {
	if keys == nil || slices.Contains(keys, deploymentInStore) {
		_ = r.loadKeys() // after a failure, the next token tries again
	}
	r.routing.Lock()
	defer r.routing.Unlock()
	if keys == nil {
		r.roots.Clear()
	}
	for _, key := range keys {
		if name, isRecord := strings.CutPrefix(key, "sys:tenant:"); isRecord {
			tid, _ := id.ParseTenant(name)
			r.roots.Delete(tid)
		}
	}
}

// Serve has a shard's tenants take writes. It waits for one that is being loaded, which may have
// read its record or its parent before the copy was current, and so must not be kept.
func (r *Registry) Serve(shard int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.store.Serve(shard)
}

// ForgetMoved drops and returns the tenants that this member no longer serves.
func (r *Registry) ForgetMoved() (moved []*Tenant) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for tid, t := range r.loaded {
		if !t.Data.IsServed() {
			delete(r.loaded, tid)
			moved = append(moved, t)
		}
	}
	return moved
}

// IsOwnURL reports whether url is the public URL of this gateway, or of another member of its cluster.
func (r *Registry) IsOwnURL(url string) bool {
	return url == r.config.PublicURL || r.config.IsPeerURL != nil && r.config.IsPeerURL(url)
}
