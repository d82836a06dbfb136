package lsm

import (
	"cmp"
	"errors"
	"io"
	"os"
	"sync/atomic"

	"github.com/dgraph-io/badger/v4"

	"github.com/tenon-gateway/tenon/internal/fsync"
)

// versionKey is written with an append that holds nothing else that lasts. Compactions drop deletes
// and expired values, and the newest version must stay in the files to be compared with the mark.
const versionKey = "lsm:version"

// Write is one put or delete.
type Write struct {
	Key       string
	Value     []byte
	ExpiresAt int64 // Unix seconds; 0 is never
	Delete    bool
	// Via is for a cluster: one more than the shard whose owner makes a change to a gateway key, or 0.
	Via uint8
}

// writer is what appends keep. But for syncErr, DB.appending guards it.
type writer struct {
	mark     mark
	isFailed bool // Badger must be opened again before it takes another write
	// syncErr is a failed sync of a value log, which Badger only logs.
	syncErr       atomic.Pointer[error]
	wal, valueLog series
}

// start notes the logs that Badger has made as it opened.
func (w *writer) start(dir string) error {
	w.wal.kind, w.valueLog.kind = writeAheadLogs, valueLogs
	err := errors.Join(w.wal.find(dir), w.valueLog.find(dir), fsync.Folder(dir))
	w.isFailed = err != nil
	return err
}

// series is the logs of one kind, of which Badger writes to the newest.
type series struct {
	kind logKind
	id   int
	next string
}

func (s *series) find(dir string) error {
	files, err := s.kind.list(dir)
	if len(files) > 0 {
		s.moveTo(dir, files[len(files)-1].id)
	}
	return err
}

func (s *series) moveTo(dir string, id int) { s.id, s.next = id, s.kind.path(dir, id+1) }

// hasMovedOn reports whether Badger has begun another log since the last call.
func (s *series) hasMovedOn(dir string) bool {
	if _, err := os.Lstat(s.next); err != nil {
		return false
	}
	s.moveTo(dir, s.id+1)
	return true
}

// Append applies all the writes or none, and returns once they are synced.
func (d *DB) Append(writes []Write) error {
	d.pace()
	return d.appendChosen(func(*badger.Txn) ([]Write, error) { return writes, nil })
}

// appendChosen is Append of what choose returns. Nothing is written between its reads and that.
func (d *DB) appendChosen(choose func(*badger.Txn) ([]Write, error)) error {
	d.appending.Lock()
	for d.writer.isFailed {
		d.appending.Unlock()
		if err := d.revive(); err != nil {
			return err
		}
		d.appending.Lock()
	}
	defer d.appending.Unlock()
	return d.use(func(db *badger.DB) error {
		txn := db.NewTransactionAt(d.synced, true)
		defer txn.Discard()
		writes, err := choose(txn)
		if err != nil || len(writes) == 0 {
			return err
		}
		hasLarge, err := stage(txn, writes)
		if err != nil {
			return err
		}
		err = d.commit(txn, hasLarge)
		d.writer.isFailed = d.writer.isFailed || err != nil
		return err
	})
}

func stage(txn *badger.Txn, writes []Write) (hasLarge bool, err error) {
	entries := make([]badger.Entry, len(writes))
	for i, w := range writes {
		if w.Delete {
			err = txn.Delete([]byte(w.Key))
		} else {
			entries[i] = badger.Entry{Key: []byte(w.Key), Value: w.Value, ExpiresAt: uint64(w.ExpiresAt)}
			err = txn.SetEntry(&entries[i])
		}
		if err != nil {
			return false, err
		}
	}
	lasts := false
	for i := len(writes) - 1; i >= 0; i-- {
		w := &writes[i]
		if isLarge := len(w.Value) >= largeValue; !w.Delete && (isLarge && !hasLarge || w.ExpiresAt == 0 && !lasts) && isLast(writes, i) {
			hasLarge, lasts = hasLarge || isLarge, lasts || w.ExpiresAt == 0
		}
	}
	if !lasts {
		err = txn.Set([]byte(versionKey), nil)
	}
	return hasLarge, err
}

// isLast reports whether no later write takes the place of writes[i].
func isLast(writes []Write, i int) bool {
	for j := i + 1; j < len(writes); j++ {
		if writes[j].Key == writes[i].Key {
			return false
		}
	}
	return true
}

func (d *DB) commit(txn *badger.Txn, hasLarge bool) error {
	w, version := &d.writer, d.synced+1
	if err := txn.CommitAt(version, nil); err != nil {
		return err
	}
	if err := w.syncErr.Load(); err != nil {
		return *err
	}
	// Badger does not sync the folder of a new log.
	newWAL, newValueLog := w.wal.hasMovedOn(d.dir), hasLarge && w.valueLog.hasMovedOn(d.dir)
	if newWAL || newValueLog {
		if err := syncFolder(d.lock); err != nil {
			return err
		}
		d.upkeep.grew(newValueLog)
	}
	w.mark.advance(version, hasLarge)
	d.advance(version)
	return nil
}

// syncFolder is a variable so that a test can watch it.
var syncFolder = (*os.File).Sync

// syncAgain writes the value log anew after a sync of it has failed. The kernel takes its pages for
// written, so a later sync would succeed without them, while the write-ahead log points to them.
func (w *writer) syncAgain(dir string) error {
	if w.syncErr.Load() == nil {
		return nil
	}
	files, err := valueLogs.list(dir)
	for _, file := range files {
		if file.id >= w.valueLog.id {
			err = cmp.Or(err, rewrite(file))
		}
	}
	if err == nil {
		w.syncErr.Store(nil)
	}
	return err
}

func rewrite(file logFile) error {
	end, err := file.walk(true, func(logEntry) error { return nil })
	if _, torn := errors.AsType[*Damage](err); err != nil && !torn { // the checks deal with what is lost
		return err
	}
	f, err := os.OpenFile(file.path, os.O_RDWR, 0)
	if err != nil {
		return err
	}
	_, err = io.Copy(io.NewOffsetWriter(f, 0), io.NewSectionReader(f, 0, end))
	return errors.Join(err, f.Sync(), f.Close())
}
