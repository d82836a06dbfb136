package lsm

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
)

// damageFile names the file that stopped the database, and says why. Some damage shows only when a
// value is read, and must still be known at the next start.
const damageFile = "DAMAGED"

var errParked = errors.New("a compaction has been halted")

// Damage is a file of the database that does not hold what was written to it.
type Damage struct {
	File   string
	Reason string
}

func (e *Damage) Error() string { return fmt.Sprintf("the file %s is damaged: %s", e.File, e.Reason) }

func damaged(file, format string, args ...any) error {
	return &Damage{file, fmt.Sprintf(format, args...)}
}

// asDamage keeps a failure to read that says nothing of the file, such as a lack of descriptors,
// apart from one that does.
func asDamage(file string, err error) error {
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return damaged(file, "it is missing")
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		return damaged(file, "it is cut short")
	case errors.Is(err, syscall.EIO), errors.Is(err, syscall.EBADMSG):
		return damaged(file, "the disk cannot read it")
	}
	return err
}

// failure is the state of a database that has stopped for good.
type failure struct {
	cause   atomic.Pointer[error]
	stopped chan struct{}
	parked  chan struct{}
	parking sync.Once

	valueLogOf sync.Map // by version, as Badger tells after a failed read
}

func newFailure() failure { return failure{stopped: make(chan struct{}), parked: make(chan struct{})} }

// Stopped is closed when the database refuses all use, which it does once it has found damage.
func (f *failure) Stopped() <-chan struct{} { return f.stopped }

// Err says why the database has stopped, or is nil.
func (f *failure) Err() error {
	if err := f.cause.Load(); err != nil {
		return *err
	}
	return nil
}

func (d *DB) stop(cause error) {
	if !d.cause.CompareAndSwap(nil, &cause) {
		return
	}
	defer close(d.stopped)
	if damage, ok := errors.AsType[*Damage](cause); ok {
		f, err := os.OpenFile(filepath.Join(d.dir, damageFile), os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
		if err == nil {
			_, err = fmt.Fprintf(f, "%s\n%s\n", filepath.Base(damage.File), damage.Reason)
			err = errors.Join(err, f.Sync(), f.Close(), syncFolder(d.lock))
		}
		if err != nil {
			d.log.Error("the damage could not be recorded for the next start", "error", err)
		}
	}
}

// stopIfDamaged returns err.
func (d *DB) stopIfDamaged(err error) error {
	if _, ok := errors.AsType[*Damage](err); ok {
		d.stop(err)
	}
	return err
}

func (d *DB) unreadable(version uint64) error {
	id, _ := d.valueLogOf.Load(version)
	number, _ := id.(int)
	return d.stopIfDamaged(damaged(valueLogs.path(d.dir, number), "a value in it is missing, or does not match its checksum"))
}

// recordedDamage reports whether the database stopped for damage. If the file is still there, it may
// have been mended or only misread, and the checks decide.
func (d *DB) recordedDamage() (suspect bool, err error) {
	record, err := os.ReadFile(filepath.Join(d.dir, damageFile))
	if errors.Is(err, fs.ErrNotExist) {
		return false, nil
	} else if err != nil {
		return false, err
	}
	name, reason, _ := strings.Cut(strings.TrimSpace(string(record)), "\n")
	file := filepath.Join(d.dir, filepath.Base(name))
	if _, err := os.Stat(file); errors.Is(err, fs.ErrNotExist) {
		return true, &Damage{file, reason}
	}
	return true, nil
}

// park stops the database, and holds the calling compaction for ever: nothing else can keep it from
// replacing its tables with ones that lack data. A copy is to be thrown away, so it goes on.
func (d *DB) park(cause error) {
	if d.config.IsCopy {
		d.stop(damaged(filepath.Join(d.dir, lostTable), "%v", cause))
		return
	}
	d.halt(cause)
}

// halt stops the database, and never returns.
func (d *DB) halt(cause error) {
	d.stop(cause)
	d.parking.Do(func() { close(d.parked) })
	select {}
}

func (f *failure) isParked() bool {
	select {
	case <-f.parked:
		return true
	default:
		return false
	}
}

// unlessParked runs something of Badger's that waits for compactions.
func (d *DB) unlessParked(run func() error) error {
	done := make(chan error, 1)
	go func() { done <- run() }()
	select {
	case err := <-done:
		return err
	case <-d.parked:
		return errParked
	}
}
