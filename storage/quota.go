package storage

import (
	"math"
	"sync"
	"sync/atomic"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/limits"
)

// Quota bounds the stored bytes of the tenants that have joined it. It counts what is durable and
// uploads in progress, so events that run at the same time can pass it by what they write.
type Quota struct {
	limit    atomic.Int64
	used     atomic.Int64
	reserved atomic.Int64
	outer    *Quota // counts and bounds the same bytes, among others

	mu      sync.Mutex        // the outermost quota's guards all within it
	charged map[*Tenant]int64 // each member's part of used
}

// NewQuota returns a quota with no members and no room.
func NewQuota() *Quota { return &Quota{charged: map[*Tenant]int64{}} }

// SetLimit changes the bound. What is stored beyond it stays.
func (q *Quota) SetLimit(limit limits.Size) { q.limit.Store(int64(limit)) }

// Used returns the members' stored bytes.
func (q *Quota) Used() int64 { return q.used.Load() }

// Join counts the tenant's stored bytes towards q, instead of any earlier quota. q may be nil.
func (t *Tenant) Join(q *Quota) {
	if old := t.quota.Swap(q); old != q {
		old.recount(t)
		q.recount(t)
	}
}

// JoinWithin returns the tenant's own quota inside outer. If it has none, it joins a new one, which
// has no bound of its own. Calls for one tenant must not overlap.
func (t *Tenant) JoinWithin(outer *Quota) *Quota {
	q := t.quota.Load()
	if q == nil || q.outer != outer {
		q = NewQuota()
		q.outer = outer
		q.limit.Store(math.MaxInt64 / 2)
		t.Join(q)
	}
	return q
}

func (q *Quota) lock() *sync.Mutex {
	for q.outer != nil {
		q = q.outer
	}
	q.mu.Lock()
	return &q.mu
}

// recount reads under the lock, so that the last of several callers leaves the newest count.
func (q *Quota) recount(t *Tenant) {
	if q == nil {
		return
	}
	defer q.lock().Unlock()
	var u Usage
	if t.quota.Load() == q {
		u, _ = t.Usage() // if storage is down, the tenant's next commit counts again
	}
	for each, more := q, u.StoredBytes-q.charged[t]; each != nil; each = each.outer {
		each.used.Add(more)
	}
	if delete(q.charged, t); u.StoredBytes != 0 {
		q.charged[t] = u.StoredBytes
	}
}

// Room returns fault.QuotaExceeded unless the tenant may store size more bytes.
func (t *Tenant) Room(size int64) error {
	for q := t.quota.Load(); q != nil; q = q.outer {
		if limit := q.limit.Load(); size > limit-q.used.Load()-q.reserved.Load() {
			if q.outer != nil {
				return fault.QuotaExceeded.Errorf("the storage cap of %s has no room for %d more bytes: delete something, or ask whoever set it",
					limits.Size(limit).Words(), size)
			}
			return fault.QuotaExceeded.Errorf("the storage quota of %s has no room for %d more bytes: delete something, or ask the operator",
				limits.Size(limit).Words(), size)
		}
	}
	return nil
}

func (q *Quota) reserve(size int64) {
	for ; q != nil; q = q.outer {
		q.reserved.Add(size)
	}
}

// reservation holds room for an upload in progress.
type reservation struct {
	owner  *Tenant
	quota  *Quota
	credit int64 // the bytes that the upload replaces

	mu   sync.Mutex // an HTTP transport may still read a body after its request has failed
	held int64
	over bool
}

// grow makes the reservation cover size bytes.
func (r *reservation) grow(size int64) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	more := size - r.credit - r.held
	if r.quota == nil || r.over || more <= 0 {
		return nil
	}
	defer r.quota.lock().Unlock()
	if err := r.owner.Room(more); err != nil {
		return err
	}
	r.held += more
	r.quota.reserve(more)
	return nil
}

func (r *reservation) release() {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.over = true; r.held > 0 {
		r.quota.reserve(-r.held)
	}
}
