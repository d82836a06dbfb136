package storage

import (
	"cmp"
	"fmt"
	"log/slog"
	"os"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/limits"
	"github.com/tenon-gateway/tenon/storage/internal/lsm"
)

const (
	// maxDefaultReserve applies to disks of four times as much, and more.
	maxDefaultReserve = 1 << 30
	// measureAge is how long another program's writes may go unnoticed. The store's own never do.
	measureAge      = 20 * time.Millisecond
	backlogInterval = time.Second
	// readyRoom must be free beyond the reserve for the store to count as taking writes.
	readyRoom = 4 << 20
)

var errDiskFull = fault.Unavailable.Errorf("the gateway's disk is nearly full, so nothing was stored; try again when there is room")

// rank is how far into the reserve a write may go: it must leave the reserve divided by this.
type rank int64

const (
	rankData   rank = 1 // whatever a tenant is charged for
	rankRecord rank = 2 // the gateway's own records, such as log-ins and invocation rows
	rankDelete rank = 4
)

func (b *Batch) rank() rank {
	r := rankRecord
	for i := range b.ops {
		switch o := &b.ops[i]; {
		case o.kind == opAppend && o.counted, o.present && (o.counted || o.kind == opKVWrite):
			return rankData
		case o.kind != opAppend && !o.present, o.isMark():
			r = rankDelete
		}
	}
	return r
}

// disk keeps writes out of a reserve of free space. Badger writes through sparse mapped files, so
// for it a full disk is not an error but a signal that ends the process.
type disk struct {
	dir     string
	dbDir   string
	reserve int64
	opened  time.Time

	free       atomic.Int64 // as last measured, less what has been written since
	measuredAt atomic.Int64 // as a time.Duration since opened
	refusedAt  atomic.Int64 // likewise, or 0
	backlog    atomic.Int64 // what the database may yet write for data that it has already taken
	merge      atomic.Int64 // what its largest merge could take besides. New data and journals have to leave that
	rows       rowRoom
	cluster    clusterRoom

	quit, ended chan struct{}
}

func openDisk(dir, dbDir string, l *limits.Limits) (*disk, error) {
	free, total, err := diskSpace(dir)
	if err != nil {
		return nil, err
	}
	d := &disk{dir: dir, dbDir: dbDir, opened: time.Now(), quit: make(chan struct{}), ended: make(chan struct{}),
		reserve: cmp.Or(int64(l.DiskReserve.Size), min(total/4, maxDefaultReserve))}
	d.free.Store(free)
	return d, d.checkReplay("open")
}

func diskSpace(dir string) (free, total int64, err error) {
	var s syscall.Statfs_t
	if err := syscall.Statfs(dir, &s); err != nil {
		return 0, 0, os.NewSyscallError("statfs", err)
	}
	if s.Blocks == 0 { // a file system with no size of its own
		return 1 << 60, 1 << 60, nil
	}
	size := uint64(s.Bsize)
	return int64(s.Bavail * size), int64(s.Blocks * size), nil
}

func (d *disk) measure() {
	d.measuredAt.Store(int64(time.Since(d.opened)))
	if free, _, err := diskSpace(d.dir); err == nil { // otherwise the estimate stands, and only falls
		d.free.Store(free)
	}
}

func (d *disk) measureIfOld() {
	if time.Since(d.opened)-time.Duration(d.measuredAt.Load()) > measureAge {
		d.measure()
	}
}

// state implements lsm.Room. A large write can be refused while small ones still fit.
func (d *disk) state() (free int64, isShort bool) {
	d.measure()
	refusedAt := time.Duration(d.refusedAt.Load())
	return d.free.Load(), d.room(readyRoom, rankData) != nil || d.awaitsDropped() || refusedAt != 0 && time.Since(d.opened)-refusedAt < time.Minute
}

// checkReplay fails if the logs cannot be copied, as they are when the database opens or closes.
func (d *disk) checkReplay(verb string) error {
	d.measure()
	if free, need := d.free.Load(), lsm.Logged(d.dbDir)+1<<20; free < need {
		return fmt.Errorf("the disk has %d KiB free, and the database needs %d KiB to %s: no data is lost; make room and start again", free>>10, need>>10, verb)
	}
	return nil
}

// room fails unless size more bytes leave what r must. It costs a system call only every measureAge,
// and before a refusal.
func (d *disk) room(size int64, r rank) error {
	need := size + d.backlog.Load() + d.reserve/int64(r) + d.keptFrom(r)
	if d.measureIfOld(); d.free.Load() < need {
		d.measure()
	}
	if d.free.Load() < need {
		d.refusedAt.Store(d.measuredAt.Load())
		return errDiskFull
	}
	return nil
}

// keptFrom returns the room that r must leave besides its part of the reserve.
func (d *disk) keptFrom(r rank) int64 {
	if r != rankData {
		return 0
	}
	return d.merge.Load() + d.cluster.kept.Load()
}

// admit is room for a batch that waits behind queued bytes. Each is written twice: to the log, and
// later to a table.
func (d *disk) admit(b *Batch, queued int) error {
	r := b.rank()
	if err := d.admitRows(b, queued, r); err != nil {
		return err
	}
	return cmp.Or(d.cluster.claim(clusterCopies*int64(b.size), clusterCopies*int64(queued), r), d.room(2*int64(queued+b.size), r))
}

func (d *disk) committed(size int) {
	if d.cluster.allowed.Load() == nil { // in a cluster it has been through Replica.Apply
		d.wrote(int64(size))
	}
}

func (d *disk) wrote(size int64) {
	d.free.Add(-size)
	d.backlog.Add(size)
}

// watch corrects the backlog, which commits only ever raise, and tells the operator of a shortage.
func (d *disk) watch(db *lsm.DB, log *slog.Logger) {
	defer close(d.ended)
	ticker := time.NewTicker(backlogInterval)
	defer ticker.Stop()
	for wasShort := false; ; {
		before := d.backlog.Load()
		soon, later := db.Backlog()
		d.merge.Store(later)
		d.backlog.Add(soon - before)
		d.forgiveLoans()
		short := d.room(readyRoom, rankData) != nil
		if short && !wasShort {
			log.Error("the disk is nearly full; refusing new data", "free", d.free.Load(), "reserve", d.reserve, "database_needs", d.backlog.Load()+later)
		} else if wasShort && !short {
			log.Info("the disk has room again", "free", d.free.Load())
		}
		wasShort = short
		select {
		case <-ticker.C:
		case <-d.quit:
			return
		}
	}
}

func (d *disk) stop() {
	close(d.quit)
	<-d.ended
}

// ClaimDisk is for a file of size bytes that is about to be written in the data directory. It returns
// fault.Unavailable if that would reach into the reserve of free space, on any member of a cluster.
func (s *Store) ClaimDisk(size int64) error {
	err := cmp.Or(s.disk.cluster.claim(size, 0, rankData), s.disk.room(size, rankData))
	if err == nil {
		s.disk.free.Add(-size)
	}
	return err
}

// closeDB leaves the database open if closing it would end the process. Its log has every write.
func (s *Store) closeDB() error {
	s.disk.stop()
	if err := s.disk.checkReplay("close"); err != nil {
		return err
	}
	return s.db.Close()
}
