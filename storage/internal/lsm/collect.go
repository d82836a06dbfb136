package lsm

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"math"
	"os"
	"slices"
	"time"

	"github.com/dgraph-io/badger/v4"
)

// moveBytes bounds one append of the collector's, which others wait behind.
const moveBytes = 4 << 20

// Badger's own collector is not used. It knows of waste only from compactions, which large values
// hardly cause. It also moves a value under its old version, so a compaction that then drops the
// key's delete brings the value back. Here a value is moved by an ordinary write.

// survey is what a value log holds.
type survey struct {
	logFile
	live        int64
	first, last uint64 // versions
}

// collect empties the value logs that are mostly waste, and returns how long it took to find them.
func (d *DB) collect(ctx context.Context, room Room) (surveying time.Duration, err error) {
	began, fresh := time.Now(), d.upkeep.fresh.Load()
	defer d.upkeep.fresh.Add(-fresh)
	surveys, err := d.surveyValueLogs(ctx)
	if surveying = time.Since(began); err != nil {
		return surveying, err
	}
	slices.SortFunc(surveys, func(a, b survey) int { return cmp.Compare(a.live, b.live) })
	for _, s := range surveys {
		free, isShort := room()
		isWorthIt := s.live <= s.size/2 || isShort && s.live <= s.size*9/10
		if isWorthIt && (s.live == 0 || s.live+spareRoom <= free) && !d.isPinned(s) {
			err = cmp.Or(err, d.empty(ctx, s))
		}
	}
	return surveying, err
}

// surveyValueLogs leaves out the log that is being written.
func (d *DB) surveyValueLogs(ctx context.Context) (surveys []survey, err error) {
	// The entries of an append in progress would look like waste.
	d.appending.Lock()
	active, isFailed := d.writer.valueLog.id, d.writer.isFailed
	d.appending.Unlock()
	files, err := valueLogs.list(d.dir)
	if err != nil || isFailed {
		return nil, err
	}
	var live int64
	for _, file := range files {
		if file.id >= active || file.size <= logHeaderSize {
			continue
		}
		s := survey{logFile: file, first: math.MaxUint64}
		_, err := file.walk(false, func(e logEntry) error {
			s.first, s.last = min(s.first, e.version), max(s.last, e.version)
			return cmp.Or(ctx.Err(), d.use(func(db *badger.DB) error {
				txn := db.NewTransactionAt(math.MaxUint64, false)
				defer txn.Discard()
				version, err := versionOf(txn, e.key)
				if version == e.version {
					s.live += e.size
				}
				return err
			}))
		})
		if _, bad := errors.AsType[*Damage](err); err != nil && !bad { // empty looks closer
			return nil, err
		}
		surveys, live = append(surveys, s), live+s.live
	}
	d.upkeep.liveValues.Store(live)
	return surveys, nil
}

// versionOf returns 0 for a key that is absent.
func versionOf(txn *badger.Txn, key []byte) (uint64, error) {
	item, err := txn.Get(key)
	if errors.Is(err, badger.ErrKeyNotFound) {
		return 0, nil
	} else if err != nil {
		return 0, err
	}
	return item.Version(), nil
}

// isPinned reports whether a snapshot is older than the latest append, and yet may read from the log.
// A view is too, but only for a moment.
func (d *DB) isPinned(s survey) bool {
	latest := d.latest()
	for range 10 {
		if !d.hasReader(s.first, latest) {
			return false
		}
		time.Sleep(time.Millisecond)
	}
	return true
}

func (d *DB) hasReader(from, before uint64) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	for version := range d.readers {
		if from <= version && version < before {
			return true
		}
	}
	return false
}

// empty writes a log's live values again, and deletes it.
func (d *DB) empty(ctx context.Context, s survey) error {
	var page []logEntry
	var size int64
	move := func() error {
		defer func() { page, size = nil, 0 }()
		return d.appendChosen(func(txn *badger.Txn) ([]Write, error) { return d.stillWanted(txn, page) })
	}
	s.first, s.last = math.MaxUint64, 0
	_, err := s.walk(true, func(e logEntry) error {
		s.first, s.last = min(s.first, e.version), max(s.last, e.version)
		e.key, e.value = bytes.Clone(e.key), nil
		page = append(page, e)
		if size += e.size; size >= moveBytes {
			return cmp.Or(ctx.Err(), move())
		}
		return nil
	})
	if _, bad := errors.AsType[*Damage](err); bad && s.mayBeTorn(false) {
		return nil // what follows the tear cannot be known to be waste
	}
	if err == nil {
		err = move()
	}
	if err != nil || d.isPinned(s) {
		return d.stopIfDamaged(err)
	}
	if err := d.unmark(s.last); err != nil {
		return err
	}
	// Under the lock, Badger is not opening, and so is not reading the log.
	return d.use(func(*badger.DB) error {
		d.upkeep.emptied.Add(1)
		return d.removeMapped(s.path)
	})
}

// removeMapped frees a file that Badger keeps mapped until it closes. The name goes first, since a
// power cut can leave a file that was being cut with its old size and a wiped start.
func (d *DB) removeMapped(path string) error {
	f, err := os.OpenFile(path, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	defer f.Close()
	if err := os.Remove(path); err != nil {
		return err
	}
	if err := syncFolder(d.lock); err != nil {
		return err
	}
	return f.Truncate(0)
}

// stillWanted returns the writes after which nothing points to the entries. An entry's own value is
// not to be trusted: an append that failed leaves one behind, and the next takes the same version.
func (d *DB) stillWanted(txn *badger.Txn, entries []logEntry) (writes []Write, err error) {
	for _, e := range entries {
		switch current, err := txn.Get(e.key); {
		case errors.Is(err, badger.ErrKeyNotFound):
			if e.expiresAt != 0 { // or a clock that is set back would revive the pointer
				writes = append(writes, Write{Key: string(e.key), Delete: true})
			}
		case err != nil:
			return nil, err
		case current.Version() == e.version:
			item := Item{d, current}
			value, err := item.Value()
			if err != nil {
				return nil, err
			}
			writes = append(writes, Write{Key: string(e.key), Value: value, ExpiresAt: item.ExpiresAt()})
		}
	}
	return writes, nil
}

// unmark makes sure that the mark asks for no value up to version.
func (d *DB) unmark(version uint64) error {
	d.appending.Lock()
	m := &d.writer.mark
	if d.upkeep.emptiedUpTo.Store(max(d.upkeep.emptiedUpTo.Load(), version)); m.large <= version {
		m.large = 0
	}
	err := m.write()
	d.appending.Unlock()
	return cmp.Or(err, m.file.Sync())
}
