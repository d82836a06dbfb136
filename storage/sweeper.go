package storage

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/tenon-gateway/tenon/internal/pause"
	"github.com/tenon-gateway/tenon/storage/internal/lsm"
)

const (
	sweepInterval = time.Minute
	// deletePage is small so that other tenants' writes wait behind little.
	deletePage = 500
)

// sweeper deletes cleared generations, settles the count of expired bytes and has the database
// tended. What it has to do is on disk, so it resumes after a crash.
type sweeper struct {
	store  *Store
	ctx    context.Context
	cancel context.CancelFunc
	wake   chan struct{}
	jobs   sync.WaitGroup

	mu      sync.Mutex
	pending map[*Tenant]struct{}
}

func newSweeper(s *Store) *sweeper {
	w := &sweeper{store: s, wake: make(chan struct{}, 1), pending: map[*Tenant]struct{}{}}
	w.ctx, w.cancel = context.WithCancel(context.Background())
	return w
}

func (w *sweeper) start() {
	w.jobs.Go(w.run)
	w.jobs.Go(func() { w.store.db.Tend(w.ctx) })
}

func (w *sweeper) stop() {
	w.cancel()
	w.jobs.Wait()
}

// nudge has these tenants' trash emptied now rather than at the next tick.
func (w *sweeper) nudge(tenants ...*Tenant) {
	if len(tenants) == 0 {
		return
	}
	w.mu.Lock()
	for _, t := range tenants {
		w.pending[t] = struct{}{}
	}
	w.mu.Unlock()
	pause.Wake(w.wake)
}

func (w *sweeper) run() {
	defer w.store.settler.start(w.ctx)()
	ticker := time.NewTicker(sweepInterval)
	defer ticker.Stop()
	passes := map[*Tenant]*pass{}
	for {
		select {
		case <-w.ctx.Done():
			return
		case <-w.wake:
			w.round(passes)
		case now := <-ticker.C:
			w.report(w.sweepAll(now))
		}
	}
}

// round deletes one page for each tenant with trash, so that one that clears without end holds up
// neither the others nor the ticker.
func (w *sweeper) round(passes map[*Tenant]*pass) {
	w.mu.Lock()
	for t := range w.pending {
		if passes[t] == nil { // otherwise it stays pending: its new trash may lie behind the pass
			passes[t] = new(pass)
			delete(w.pending, t)
		}
	}
	w.mu.Unlock()
	if len(passes) == 0 {
		return
	}
	for t, p := range passes {
		if w.ctx.Err() != nil {
			return
		}
		more, err := t.emptyTrash(p)
		if w.report(err); err != nil || !more {
			delete(passes, t)
		}
	}
	pause.Wake(w.wake)
}

func (w *sweeper) report(err error) {
	if err != nil && w.ctx.Err() == nil && !errors.Is(err, errRetired) && !errors.Is(err, errMoved) {
		w.store.log.Warn("storage sweep failed; the next one resumes it", "error", err)
	}
}

func (w *sweeper) sweepAll(now time.Time) error {
	return w.store.EachTenant(w.ctx, func(t *Tenant) {
		w.report(t.settleExpired(now))
		w.nudge(t)
	})
}

// pass is how far one walk through a tenant's trash has come. Starting each page from the top would
// step over every key already deleted.
type pass struct {
	done    string // the last trash key removed
	current string // the trash key of the generation being deleted
	after   string // the last key deleted from it
}

// emptyTrash deletes the next page of cleared keys. Small generations share a page, or a tenant
// could clear faster than the disk syncs.
func (t *Tenant) emptyTrash(p *pass) (more bool, err error) {
	b, trash := t.store.NewBatch(), t.Table(trashName).prefix
	remove := func(key string, counted bool) bool {
		b.add(op{owner: t, counted: counted, key: key, prior: unknownSize})
		more = len(b.ops) == deletePage
		return !more
	}
	err = t.store.view(func(v lsm.View) error {
		v.Scan(trash, p.done, func(generation lsm.Item) bool {
			if key := generation.Key(); key != p.current {
				p.current, p.after = key, ""
			}
			v.Scan(t.prefix+p.current[len(trash):], p.after, func(item lsm.Item) bool {
				p.after = item.Key()
				return remove(p.after, true)
			})
			if more {
				return false
			}
			p.done = p.current
			return remove(p.current, false)
		})
		return nil
	})
	if len(b.ops) == 0 {
		return false, err
	}
	return more, b.Commit()
}

// settleExpired takes what expired before the minute of now off the stored bytes.
func (t *Tenant) settleExpired(now time.Time) error {
	expiring, b := t.Table(expiringName), t.store.NewBatch()
	minutes, err := expiring.Keys("", "", deletePage)
	for _, r := range minutes {
		if r.Key < minuteKey(now.Unix()) {
			b.add(op{kind: opExpire, owner: t, key: expiring.prefix + r.Key})
		}
	}
	if len(b.ops) == 0 {
		return err
	}
	return b.Commit()
}
