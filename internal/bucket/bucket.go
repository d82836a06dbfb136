// Package bucket is token buckets that take their rate on each use, so that a changed limit applies
// at once. A bucket is one number: the time at which it will be full again.
package bucket

import (
	"hash/maphash"
	"sync"
	"sync/atomic"
	"time"
)

var origin = time.Now()

// Rate is how a bucket fills.
type Rate struct {
	Every time.Duration
	Burst int
}

// PerSecond is n a second, with a burst of one second.
func PerSecond(n int) Rate { return Rate{time.Second / time.Duration(n), n} }

// take returns when a bucket is full after one more token is taken, if it has one.
func (r Rate) take(fullAt, now time.Duration) (time.Duration, bool) {
	fullAt = max(fullAt, now) + r.Every
	return fullAt, fullAt-now <= r.Every*time.Duration(r.Burst)
}

// Bucket is safe for concurrent use. The zero value is full.
type Bucket struct{ fullAt atomic.Int64 }

// Take takes a token, if there is one.
func (b *Bucket) Take(r Rate) bool {
	for {
		old := b.fullAt.Load()
		fullAt, ok := r.take(time.Duration(old), time.Since(origin))
		if !ok || b.fullAt.CompareAndSwap(old, int64(fullAt)) {
			return ok
		}
	}
}

// Has reports whether there is a token, and takes none.
func (b *Bucket) Has(r Rate) bool {
	_, ok := r.take(time.Duration(b.fullAt.Load()), time.Since(origin))
	return ok
}

// hashedBuckets are more than a gateway can be sent requests to keep empty.
const hashedBuckets = 1 << 18

// Hashed is a bucket for each key, in 2 MiB. It is for keys that a stranger chooses: unlike a Keyed it forgets
// none, however many there are. Two keys may share a bucket, and nobody can tell which. The zero value is ready.
type Hashed[K comparable] struct {
	once    sync.Once
	seed    maphash.Seed
	buckets []Bucket
}

// Of returns key's bucket.
func (h *Hashed[K]) Of(key K) *Bucket {
	h.once.Do(func() { h.seed, h.buckets = maphash.MakeSeed(), make([]Bucket, hashedBuckets) })
	return &h.buckets[maphash.Comparable(h.seed, key)%hashedBuckets]
}

// maxKeys bounds a Keyed. Past it, buckets are forgotten at random rather than newcomers refused.
const maxKeys = 100_000

// Keyed is a bucket for each key, which takes memory only until it is full again. The zero value
// is ready.
type Keyed[K comparable] struct {
	mu      sync.Mutex
	fullAt  map[K]time.Duration
	sweepAt int
}

// Take takes a token from key's bucket, if there is one.
func (k *Keyed[K]) Take(key K, r Rate) bool {
	k.mu.Lock()
	defer k.mu.Unlock()
	now := time.Since(origin)
	if len(k.fullAt) >= k.sweepAt {
		k.sweep(now)
	}
	fullAt, ok := r.take(k.fullAt[key], now)
	if ok {
		k.fullAt[key] = fullAt
	}
	return ok
}

// Has reports whether key's bucket has a token, and takes none.
func (k *Keyed[K]) Has(key K, r Rate) bool {
	k.mu.Lock()
	defer k.mu.Unlock()
	_, ok := r.take(k.fullAt[key], time.Since(origin))
	return ok
}

func (k *Keyed[K]) sweep(now time.Duration) {
	kept := map[K]time.Duration{}
	for key, fullAt := range k.fullAt {
		if fullAt > now && len(kept) < maxKeys/2 {
			kept[key] = fullAt
		}
	}
	k.fullAt, k.sweepAt = kept, max(64, 2*len(kept))
}
