package lsm

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dgraph-io/badger/v4"

	"github.com/tenon-gateway/tenon/internal/pause"
)

const (
	// After each round, a background job rests for at least its pause, and so many times as long as
	// the round spent reading.
	verifyPause, verifyRest = 10 * time.Second, 50
	surveyPause, surveyRest = 3 * time.Second, 20

	// maxPace bounds how long an append waits for the upkeep to catch up.
	maxPace = 5 * time.Second
)

// upkeep is what the background jobs and the writer tell each other.
type upkeep struct {
	isTended  atomic.Bool
	isCrowded atomic.Bool // a log has been filled, so the next append may have to wait
	wake      chan struct{}

	fresh       atomic.Int64 // value logs filled since the last round of collecting began
	liveValues  atomic.Int64 // bytes in value logs that are still wanted, as last measured
	liveTables  atomic.Int64
	emptied     atomic.Int64  // value logs that have been deleted, and that Badger still has open
	emptiedUpTo atomic.Uint64 // the newest version that any of them held

	mayStep atomic.Pointer[func() bool] // see flatten
}

func newUpkeep() upkeep { return upkeep{wake: make(chan struct{}, 1)} }

func (u *upkeep) grew(byValueLog bool) {
	u.isCrowded.Store(true)
	if byValueLog && u.fresh.Add(1) > u.liveValues.Load()/(4*valueLogSize) {
		pause.Wake(u.wake)
	}
}

// Tend checks the files and gives space back, until ctx ends.
func (d *DB) Tend(ctx context.Context) {
	room := d.config.Room
	d.upkeep.isTended.Store(true)
	defer d.upkeep.isTended.Store(false)
	var jobs sync.WaitGroup
	repeat := func(least time.Duration, rest int, wake <-chan struct{}, round func() (time.Duration, error)) {
		jobs.Go(func() {
			for wait := least; pause.UntilWoken(ctx, wait, wake); {
				read, err := round()
				if wait = max(least, read*time.Duration(rest)); err != nil && ctx.Err() == nil && d.Err() == nil && !errors.Is(err, errClosed) {
					d.log.Warn("the database's upkeep failed, and will be tried again", "error", err)
					wait = max(wait, time.Minute)
				}
			}
		})
	}
	repeat(verifyPause, verifyRest, nil, func() (time.Duration, error) {
		began := time.Now()
		err := errors.Join(d.writer.mark.file.Sync(), d.Verify(ctx))
		return time.Since(began), err
	})
	repeat(surveyPause, surveyRest, d.upkeep.wake, d.unlessIdle(room, func() (time.Duration, error) { return d.collect(ctx, room) }))
	r := reclaimer{DB: d, room: room}
	repeat(surveyPause, surveyRest, nil, d.unlessIdle(room, func() (time.Duration, error) { return r.round(ctx) }))
	jobs.Wait()
}

// unlessIdle has round run only once a minute while nothing is written, for what expires.
func (d *DB) unlessIdle(room Room, round func() (time.Duration, error)) func() (time.Duration, error) {
	var last time.Time
	var seen uint64
	return func() (time.Duration, error) {
		latest := d.latest()
		if _, isShort := room(); latest == seen && !isShort && time.Since(last) < time.Minute {
			return 0, nil
		}
		last, seen = time.Now(), latest
		return round()
	}
}

// pace holds a writer back while it replaces data faster than the space comes back. That is what
// bounds the size of the database: its waste by a few logs, plus a share of what is live.
func (d *DB) pace() {
	u := &d.upkeep
	if !u.isCrowded.Load() || !u.isTended.Load() {
		return
	}
	defer u.isCrowded.Store(false)
	for began := time.Now(); time.Since(began) < maxPace && d.isBehind(); {
		time.Sleep(5 * time.Millisecond)
	}
}

func (d *DB) isBehind() (behind bool) {
	u := &d.upkeep
	if u.fresh.Load() > 2+u.liveValues.Load()/(2*valueLogSize) {
		return true
	}
	_ = d.use(func(db *badger.DB) error {
		logs, _ := writeAheadLogs.list(d.dir)
		behind = int64(len(logs)-1+db.Levels()[0].NumTables) > 3+2*u.liveTables.Load()/d.options.MemTableSize
		return nil
	})
	return behind
}
