package lsm

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/dgraph-io/badger/v4"
	"github.com/dgraph-io/badger/v4/options"

	"github.com/tenon-gateway/tenon/internal/fsync"
)

const (
	// largeValue is the size from which a value goes to a value log, where it is written only once.
	largeValue = 64 << 10
	// valueLogSize is where a value log ends, and Badger takes no longer value. It first makes each log
	// a sparse file of twice this.
	valueLogSize = 66 << 20
	// formatOneLogSize is what format 1 had for valueLogSize.
	formatOneLogSize = 256 << 20
)

// ErrLocked means that another process has the folder open.
var ErrLocked = errors.New("in use by another process")

// ErrTooLarge is for an Append that is over the limit. It has changed nothing.
var ErrTooLarge = badger.ErrTxnTooBig

var errClosed = errors.New("database is closed")

// Options configures a DB.
type Options struct {
	// MaxAppend is how many bytes one Append may hold.
	MaxAppend int64
	// IsCopy says that the database can be made again from elsewhere, so a damaged one is worth nothing.
	IsCopy bool
	// IsUnmarked is for a folder that may next be opened by a program that does not keep the mark.
	IsUnmarked bool
	// Room tells of the disk. Only Tend cannot do without it.
	Room Room
	Log  *slog.Logger
}

// DB runs Badger in managed mode. In its default mode a new read waits for the commit in flight,
// sync included; here it reads at the last synced version and never waits.
type DB struct {
	dir     string
	options badger.Options
	config  Options
	log     *slog.Logger
	failure
	compactions compactions
	upkeep      upkeep

	appending sync.Mutex
	writer    writer

	open    sync.RWMutex // held for writing while these change, and then so is appending
	lock    *os.File
	db      *badger.DB
	closing atomic.Int32 // how many wait to close db, which long work gives way to

	mu        sync.Mutex
	synced    uint64
	readers   map[uint64]int // open views by version, which compaction must keep
	snapshots map[*Snapshot]bool
}

// Open opens or creates the database in dir, once all its files have passed their checks. Otherwise
// it returns a [*Damage], and changes nothing.
func Open(dir string, config Options) (*DB, error) {
	d := &DB{dir: dir, config: config, log: config.Log, failure: newFailure(), upkeep: newUpkeep(),
		readers: make(map[uint64]int), snapshots: make(map[*Snapshot]bool)}
	o := badger.DefaultOptions(dir)
	o.SyncWrites = true
	o.DetectConflicts = false
	o.MetricsEnabled = false
	o.BypassLockGuard = true                              // the lock is taken earlier, for the checks
	o.MemTableSize = max(config.MaxAppend*100/15, 96<<20) // a transaction may fill 15% of a memtable
	o.NumMemtables = 2
	o.NumLevelZeroTables = 2 // each can be a memtable's worth of replaced values
	o.NumCompactors = 2
	o.BlockCacheSize = 128 << 20
	o.ValueThreshold = largeValue
	o.ValueLogFileSize = valueLogSize
	o.VerifyValueChecksum = true
	o.ChecksumVerificationMode = options.OnBlockRead
	o.Logger = logger{d}
	d.options = o
	if err := d.openFirst(); err != nil {
		_ = d.Close()
		return nil, err
	}
	return d, nil
}

func (d *DB) openFirst() (err error) {
	if err := os.MkdirAll(d.dir, 0o700); err != nil {
		return err
	}
	if d.lock, err = os.Open(d.dir); err != nil {
		return err
	}
	// Badger's own lock is the same, so this also keeps out a program that leaves the locking to it.
	if err := syscall.Flock(int(d.lock.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); errors.Is(err, syscall.EWOULDBLOCK) {
		return ErrLocked
	} else if err != nil {
		return &os.PathError{Op: "lock", Path: d.dir, Err: err}
	}
	if err := refuseLinks(d.lock); err != nil {
		return err
	}
	suspect, err := d.recordedDamage()
	if err != nil {
		return err
	}
	if err := d.verifyClosed(true); err != nil {
		return err
	}
	if err := d.openBadger(); err != nil {
		return err
	}
	if !d.config.IsUnmarked {
		err = d.writer.mark.open(d.dir, d.synced)
	}
	if err = errors.Join(err, syncFolder(d.lock), fsync.Folder(filepath.Dir(d.dir))); err != nil {
		return err
	}
	if d.advance(d.writer.mark.base); !suspect {
		return nil
	}
	if err := d.ReadAll(context.Background()); err != nil {
		return err
	}
	return os.Remove(filepath.Join(d.dir, damageFile))
}

// refuseLinks keeps root from writing wherever the folder's owner points it.
func refuseLinks(folder *os.File) error {
	info, err := folder.Stat()
	if err != nil || os.Geteuid() != 0 || info.Sys().(*syscall.Stat_t).Uid == 0 {
		return err
	}
	entries, err := folder.ReadDir(0)
	for _, e := range entries {
		if e.Type()&os.ModeSymlink != 0 {
			return fmt.Errorf("%s is a symbolic link, which root does not follow: run this as the folder's owner", filepath.Join(folder.Name(), e.Name()))
		}
	}
	return err
}

func (d *DB) openBadger() error {
	db, err := badger.OpenManaged(d.options)
	// A crash while Badger makes or deletes a log leaves an empty file. Opening mends one, and fails.
	for try := 0; try < 8 && err != nil && strings.Contains(err.Error(), "Create a new file"); try++ {
		db, err = badger.OpenManaged(d.options)
	}
	if err != nil {
		return err
	}
	d.db = db
	d.compactions.watch(db)
	d.advance(db.MaxVersion())
	if err := d.writer.start(d.dir); err != nil {
		_ = d.closeBadger()
		return err
	}
	return nil
}

func (d *DB) closeBadger() error {
	db := d.db
	if d.db = nil; db == nil {
		return nil
	}
	err := d.unlessParked(db.Close)
	if !d.isParked() { // or the other compactor may still need its checks
		d.compactions.watch(nil)
	}
	return err
}

// alone runs change while nothing reads or writes.
func (d *DB) alone(change func() error) error {
	d.closing.Add(1)
	defer d.closing.Add(-1)
	d.appending.Lock()
	defer d.appending.Unlock()
	d.open.Lock()
	defer d.open.Unlock()
	return change()
}

// Reopen closes the database and opens it again from its files, which ends all snapshots. If it
// fails, the database stays closed and Reopen may be called again.
func (d *DB) Reopen() error {
	return d.alone(func() error {
		d.endSnapshots(math.MaxUint64, errReopened)
		return d.cycle()
	})
}

// cycle closes Badger and opens it again. Its caller is alone.
func (d *DB) cycle() error {
	if d.lock == nil {
		return errClosed
	}
	wasOpen := d.db != nil
	closeErr := d.closeBadger() // what a failed close leaves is recovered, as after a crash
	d.writer.isFailed = true
	if err := d.Err(); err != nil {
		return err
	}
	if err := d.writer.syncAgain(d.dir); err != nil {
		return err
	}
	if !wasOpen || closeErr != nil {
		if err := d.verifyClosed(false); err != nil {
			return d.stopIfDamaged(err)
		}
	}
	return d.openBadger()
}

// revive opens Badger again, if it has failed.
func (d *DB) revive() error {
	return d.alone(func() error {
		if !d.writer.isFailed {
			return nil
		}
		return d.cycle()
	})
}

// Close waits for open views and closes the database.
func (d *DB) Close() error {
	return d.alone(func() error {
		d.endSnapshots(math.MaxUint64, errReopened)
		err := d.closeBadger()
		if d.lock == nil || d.isParked() { // then Badger still runs, so the lock stays
			return nil
		}
		err = errors.Join(err, d.writer.syncAgain(d.dir), d.writer.mark.close())
		// A child between fork and exec shares the descriptor, so closing it is not enough.
		err = errors.Join(err, syscall.Flock(int(d.lock.Fd()), syscall.LOCK_UN), d.lock.Close())
		d.lock = nil
		return err
	})
}

// use runs f unless the database is closed or has stopped.
func (d *DB) use(f func(*badger.DB) error) error {
	if err := d.enter(); err != nil {
		return err
	}
	defer d.open.RUnlock()
	return f(d.db)
}

// enter takes the read lock, unless it fails.
func (d *DB) enter() error {
	d.open.RLock()
	err := d.Err()
	if err == nil && d.db == nil {
		err = errClosed
	}
	if err != nil {
		d.open.RUnlock()
	}
	return err
}

// advance lets new views read version, and compactions drop what no view can read.
func (d *DB) advance(version uint64) {
	d.mu.Lock()
	d.synced = max(d.synced, version)
	oldest := d.oldest()
	d.mu.Unlock()
	d.db.SetDiscardTs(oldest)
}

func (d *DB) latest() uint64 {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.synced
}

// oldest returns the first version that may still be read. d.mu is held.
func (d *DB) oldest() uint64 {
	oldest := d.synced
	for v := range d.readers {
		oldest = min(oldest, v)
	}
	return oldest
}
