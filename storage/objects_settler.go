package storage

import (
	"context"
	"errors"
	"maps"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/internal/pause"
	"github.com/tenon-gateway/tenon/storage/internal/blob"
	"github.com/tenon-gateway/tenon/storage/internal/blob/folder"
)

const (
	// lateWrites is how long a mark is settled anew at each sweep, if its object is on another
	// machine. A request that was given up, or whose sender has died, may take effect there later.
	lateWrites = 20 * time.Minute
	// settleTurn is how long one tenant's marks may keep the others' waiting.
	settleTurn  = 10 * time.Second
	settlePause = 500 * time.Millisecond
)

// settler takes up the marks that crashes and failures leave. It is the part of the sweeper that
// waits for the object store, so it has a goroutine of its own.
type settler struct {
	store *Store
	wake  chan struct{}
	all   atomic.Bool // any tenant may have marks
	held  sync.Map    // the names of the marks of changes in progress

	mu      sync.Mutex
	pending map[*Tenant]struct{}
}

func newSettler(s *Store) *settler {
	return &settler{store: s, wake: make(chan struct{}, 1), pending: map[*Tenant]struct{}{}}
}

func (w *settler) hold(name string)    { w.held.Store(name, nil) }
func (w *settler) release(name string) { w.held.Delete(name) }

func (w *settler) isHeld(name string) bool {
	_, held := w.held.Load(name)
	return held
}

// nudge has a tenant's marks settled now rather than at the next sweep.
func (w *settler) nudge(t *Tenant) {
	w.mu.Lock()
	w.pending[t] = struct{}{}
	w.mu.Unlock()
	pause.Wake(w.wake)
}

// nudgeAll is nudge of every tenant that has marks, at the cost of two seeks for each that has none.
func (w *settler) nudgeAll() {
	w.all.Store(true)
	pause.Wake(w.wake)
}

// start runs the settler until ctx ends, and returns a function that waits for that.
func (w *settler) start(ctx context.Context) (wait func()) {
	var running sync.WaitGroup
	running.Go(func() {
		ticker := time.NewTicker(sweepInterval)
		defer ticker.Stop()
		for failing := false; ; pause.For(ctx, settlePause) {
			select {
			case <-w.wake:
			case <-ticker.C:
				w.all.Store(true)
			case <-ctx.Done():
			}
			err := w.round(ctx, time.Now())
			if ctx.Err() != nil {
				return
			}
			if err != nil && !failing {
				w.store.log.Warn("unfinished changes of objects cannot be settled yet; trying again", "error", err)
			}
			if failing = err != nil; failing {
				pause.Wake(w.wake)
			}
		}
	})
	return running.Wait
}

// round gives each tenant that is due a turn. Those that fail stay due.
func (w *settler) round(ctx context.Context, now time.Time) (failure error) {
	if ctx.Err() != nil {
		return ctx.Err()
	}
	w.mu.Lock()
	due := maps.Clone(w.pending)
	clear(w.pending)
	w.mu.Unlock()
	if w.all.Swap(false) {
		if failure = w.store.EachTenant(ctx, func(t *Tenant) {
			if first, err := t.Table(markName).Keys("", "", 1); err != nil || len(first) > 0 {
				due[t] = struct{}{}
			}
		}); failure != nil {
			w.all.Store(true)
		}
	}
	for t := range due {
		if err := t.settleMarks(ctx, now); err != nil && t.afterRead(nil) == nil {
			failure = err
			w.nudge(t)
		}
	}
	return errors.Join(failure, w.settleFlags(ctx))
}

// settleMarks goes on from where its last turn ended early, or a long list would never get done.
func (t *Tenant) settleMarks(ctx context.Context, now time.Time) error {
	ctx, cancel := context.WithTimeout(ctx, settleTurn)
	defer cancel()
	t.settling.Lock()
	defer t.settling.Unlock()
	err := t.Table(markName).Each("", func(r Record) (err error) {
		if r.Key > t.settledUpTo {
			if err = t.settleMark(ctx, r.Key, now); err == nil {
				t.settledUpTo = r.Key
			}
		}
		return err
	})
	if err == nil {
		t.settledUpTo = ""
	}
	return err
}

func (t *Tenant) settleMark(ctx context.Context, name string, now time.Time) error {
	if ctx.Err() != nil || t.store.settler.isHeld(name) {
		return t.afterRead(ctx.Err())
	}
	var m mark
	if found, err := t.Table(markName).GetJSON(name, &m); !found || err != nil { // its change may have ended since the listing
		return err
	}
	if m.LeftAt == 0 {
		m.LeftAt = now.Unix()
	}
	isLast := now.Sub(time.Unix(m.LeftAt, 0)).Abs() >= lateWrites
	if m.IsUpload {
		return t.settleUpload(ctx, name, m, isLast)
	}
	return t.settleCount(ctx, name, m, isLast)
}

func (t *Tenant) settleCount(ctx context.Context, name string, m mark, isLast bool) error {
	if local, ok := t.store.blobs.(*folder.Store); ok {
		if err := local.Sync(t.id, m.Key); err != nil { // or a power cut could undo what is counted
			return err
		}
		isLast = true
	}
	err := t.commitCount(ctx, m.Key, func(b *Batch, size int64, err error) error {
		if b.setCount(m.Key, size); isLast {
			b.Delete(t.Table(markName), name)
		} else {
			b.PutJSON(t.Table(markName), name, m, 0)
		}
		return err
	})
	if errors.Is(err, blob.ErrDamaged) { // its size cannot be known, so the mark waits for it to be replaced
		return nil
	}
	return err
}

// settleUpload removes an upload's chunks, unless they are an object's.
func (t *Tenant) settleUpload(ctx context.Context, upload string, m mark, isLast bool) error {
	if t.store.chunks == nil { // a seed keeps the mark for its cluster
		return nil
	}
	// A commit that succeeds shows that this member still owns the shard, and that its copy has the
	// outcome of every earlier commit. A copy that is behind could lack the entry that names the upload.
	b := t.NewBatch()
	b.PutJSON(t.Table(markName), upload, m, 0)
	if err := b.Commit(); err != nil {
		return err
	}
	e, err := uploadIndex{t.Table(uploadName)}.Get(m.Key)
	if err = t.afterRead(err); err != nil {
		return err
	}
	if e.Upload != upload {
		if gone, err := t.store.chunks.Reclaim(ctx, t.id, upload); !gone || !isLast {
			return err
		}
	}
	b.Delete(t.Table(markName), upload)
	return b.Commit()
}

// settleFlags follows up deletes for whose marks the disk had no room. A flag names no key, so all
// of its tenant's counts are checked.
func (w *settler) settleFlags(ctx context.Context) error {
	local, ok := w.store.blobs.(*folder.Store)
	if !ok {
		return nil
	}
	flags, err := local.Flags()
	left := map[id.Tenant][]folder.Flag{}
	for _, f := range flags {
		if !w.isHeld(f.Name) {
			left[f.Tenant] = append(left[f.Tenant], f)
		}
	}
	for tid, flags := range left {
		failure := w.store.disk.room(0, rankDelete)
		if failure == nil {
			failure = w.store.Tenant(tid).uncountMissing(ctx)
		}
		for i := 0; failure == nil && i < len(flags); i++ {
			failure = local.RemoveFlag(flags[i])
		}
		err = errors.Join(err, failure)
	}
	return err
}

// uncountMissing takes the objects that are gone off the stored bytes, while others may change.
func (t *Tenant) uncountMissing(ctx context.Context) error {
	return t.Table(objectName).Each("", func(r Record) error {
		if size, err := t.weighObject(ctx, r.Key); size > 0 && (err == nil || errors.Is(err, blob.ErrDamaged)) {
			return ctx.Err()
		}
		return t.commitCount(ctx, r.Key, func(b *Batch, size int64, err error) error {
			b.setCount(r.Key, size)
			return err
		})
	})
}
