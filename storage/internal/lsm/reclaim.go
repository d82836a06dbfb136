package lsm

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/dgraph-io/badger/v4"
	"github.com/dgraph-io/badger/v4/y"

	"github.com/tenon-gateway/tenon/internal/pause"
)

const (
	// Badger ends a table that it builds early only at each 5,000th key, and only if it then spans ten
	// tables of the next level. So many deletes of nothing for each table bring that about.
	fillers = 512
	// maxEmptied is how many descriptors Badger may keep for emptied value logs.
	maxEmptied = 256
)

// reclaimer has the tables written again when they are mostly waste. Badger merges tables only as
// new data arrives, and deletes are so small that they never push what they have deleted out.
type reclaimer struct {
	*DB
	room Room
	peak int64 // the most that was live since the last rewrite
}

func (r *reclaimer) round(ctx context.Context) (surveying time.Duration, err error) {
	began := time.Now()
	u, err := r.sample()
	if surveying = time.Since(began); err != nil {
		return surveying, err
	}
	live, waste := u.live+u.held, u.waste
	free, isShort := r.room()
	// Badger keeps every version since the oldest snapshot, so a slow reader and a busy writer would fill any disk.
	if u.held > max(1<<20, u.live/10) && (isShort || u.held > free) {
		r.endSnapshots(u.oldest, errOutgrown)
	}
	r.upkeep.liveTables.Store(live)
	logged := Logged(r.dir)
	r.peak = max(r.peak, live+logged)
	// Steady overwriting leaves up to a few tables of waste, which Badger gets to by itself.
	if waste > live+3*r.options.MemTableSize || waste > 32<<20 && 2*(live+logged) < r.peak || isShort && waste > max(1<<20, live/10) {
		if err = r.rewrite(ctx, live, waste); err == nil {
			r.peak = 0
		}
		return surveying, err
	}
	// Waste shows only in what has become a table, or in a value log that has been closed.
	logs, err := valueLogs.list(r.dir)
	if r.upkeep.emptied.Load() > maxEmptied || isShort && len(logs) > 0 && logged+logs[len(logs)-1].used > 2<<20 {
		return surveying, r.flush(ctx)
	}
	return surveying, err
}

// sizedTable has the size of a table's file. Badger's figure includes the values that it points to.
type sizedTable struct {
	badger.TableInfo
	size int64
}

func (d *DB) measure(tables []badger.TableInfo) []sizedTable {
	sized := make([]sizedTable, len(tables))
	for i, t := range tables {
		sized[i].TableInfo = t
		if info, err := os.Stat(tablePath(d.dir, t.ID)); err == nil {
			sized[i].size = info.Size()
		}
	}
	return sized
}

func totalSize(tables []sizedTable) (size int64) {
	for _, t := range tables {
		size += t.size
	}
	return size
}

// lacks fails unless the disk has room for need more bytes.
func (r *reclaimer) lacks(need int64) error {
	if free, _ := r.room(); free < need+spareRoom {
		return fmt.Errorf("giving space back needs %d KiB of the disk for a moment, and %d KiB are free", (need+spareRoom)>>10, free>>10)
	}
	return nil
}

// flush makes a table of the write-ahead log, and closes the value log. Badger does that only when
// they are full or when it closes, so reads and writes wait meanwhile.
func (r *reclaimer) flush(ctx context.Context) error {
	for began := time.Now(); r.compactions.areRunning() && time.Since(began) < time.Minute; { // closing would wait for them
		if err := r.use(func(*badger.DB) error { return r.lacks(r.compactions.owed(r.dir)) }); err != nil { // and they wait for room
			return err
		}
		if !pause.For(ctx, 10*time.Millisecond) {
			return ctx.Err()
		}
	}
	isDown := false
	err := r.alone(func() error {
		if err := r.lacks(Logged(r.dir) + r.compactions.owed(r.dir)); err != nil {
			return err
		}
		r.upkeep.emptied.Store(0)
		err := r.cycle()
		isDown = err != nil
		return err
	})
	// Nothing can be read until Badger is open again, and there may be no write to bring that about.
	for wait := 10 * time.Millisecond; isDown && r.Err() == nil && !errors.Is(err, errClosed) && pause.For(ctx, wait); wait = min(2*wait, time.Second) {
		err = r.revive()
		isDown = err != nil
	}
	return err
}

// rewrite sends deletes of nothing down into every table, so that each is merged with what is above it.
func (r *reclaimer) rewrite(ctx context.Context, live, waste int64) error {
	tables, err := r.tables()
	if err != nil {
		return err
	}
	var newest uint64
	for _, t := range tables {
		if err := cmp.Or(ctx.Err(), r.lacks(Logged(r.dir))); err != nil {
			return err
		}
		if err := r.fill(y.ParseKey(t.Left)); err != nil {
			return err
		}
		newest = max(newest, t.ID)
	}
	if err := r.flush(ctx); err != nil {
		return err
	}
	var refusal error
	hasDrained := false
	err = r.flatten(func(tables []sizedTable) bool {
		if refusal = r.lacks(min(r.nextStep(tables), live+(live+waste)/10)); refusal != nil {
			return false
		}
		// Tables come by level. If new ones pile up at the top, Badger's own compactions serve better.
		isPiling := hasDrained && len(tables) > 1 && tables[1].Level == 0
		hasDrained = hasDrained || tables[0].Level > 0
		return ctx.Err() == nil && !isPiling && slices.ContainsFunc(tables, func(t sizedTable) bool { return t.ID <= newest })
	})
	return cmp.Or(err, refusal)
}

// fill deletes keys that do not exist, and that sort just after key.
func (r *reclaimer) fill(key []byte) error {
	const mark = "\x00\xff"
	key, _, _ = bytes.Cut(key[:min(len(key), 4096)], []byte(mark))
	return r.appendChosen(func(txn *badger.Txn) (writes []Write, err error) {
		for i := range fillers {
			filler := fmt.Appendf(nil, "%s%s%03d", key, mark, i)
			if version, err := versionOf(txn, filler); err != nil {
				return nil, err
			} else if version == 0 {
				writes = append(writes, Write{Key: string(filler), Delete: true})
			}
		}
		return writes, nil
	})
}

// nextStep returns the most that merging a table of the top level into the next can write.
func (r *reclaimer) nextStep(tables []sizedTable) (most int64) {
	top := tables[0].Level
	var above, below []sizedTable
	for _, t := range tables {
		if t.Level == top {
			above = append(above, t)
		} else if len(below) == 0 || t.Level == below[0].Level {
			below = append(below, t)
		}
	}
	if len(below) > 0 && below[0].Level > top+1 && (top > 0 || below[0].Level == r.options.MaxLevels-1 && totalSize(below) > r.options.BaseLevelSize) {
		below = nil // the next level is an empty one between them
	}
	if top == 0 { // they are merged together
		return totalSize(above) + totalSize(below)
	}
	for _, t := range above {
		overlap := slices.DeleteFunc(slices.Clone(below), func(b sizedTable) bool {
			return string(y.ParseKey(b.Right)) < string(y.ParseKey(t.Left)) || string(y.ParseKey(b.Left)) > string(y.ParseKey(t.Right))
		})
		most = max(most, totalSize(append(overlap, t)))
	}
	return most
}

var errEnough = errors.New("flattening has gone far enough")

// flatten merges the tables down into one level, for as long as goOn agrees to the next step.
func (d *DB) flatten(goOn func([]sizedTable) bool) error {
	return d.use(func(db *badger.DB) error {
		d.upkeep.mayStep.Store(new(func() bool { return d.closing.Load() == 0 && d.Err() == nil && goOn(d.measure(db.Tables())) }))
		defer d.upkeep.mayStep.Store(nil)
		return d.unlessParked(func() (err error) {
			defer func() {
				if p := recover(); p != nil && p != errEnough { //nolint:errorlint // it is never wrapped
					panic(p)
				}
			}()
			return db.Flatten(1)
		})
	})
}

// beforeFlattenStep is the only way out of Badger's Flatten, which holds no lock at that point.
func (d *DB) beforeFlattenStep() {
	if may := d.upkeep.mayStep.Load(); may == nil || !(*may)() {
		panic(errEnough)
	}
}
