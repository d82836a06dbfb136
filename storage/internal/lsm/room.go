package lsm

import (
	"fmt"
	"maps"
	"os"
	"syscall"
	"time"

	"github.com/dgraph-io/badger/v4"
	"github.com/dgraph-io/badger/v4/table"
)

// A compaction deletes its old tables only once it has written all the new ones, and nothing bounds how
// many it takes: a small table with a key at each end of the database is merged with all that lies
// between. It writes through mapped files, where a full disk ends the process, and it cannot be cancelled.

const (
	// spareRoom is left free by compactions, and by work that gives space back.
	spareRoom = 2 << 20
	// flightRoom takes the tables that a compaction may be writing at once.
	flightRoom = 512 << 20
	// flattener is the number of the compactor that Badger's Flatten runs.
	flattener = 175
	// closePatience is how long a compaction that lacks room holds up closing.
	closePatience = time.Second
)

// Room returns the free bytes of the disk, and whether that is too few for new data.
type Room func() (free int64, isShort bool)

// Backlog returns what the database may yet write for data that it has already taken. Soon is for its
// write-ahead logs as tables, and for merging level 0. Later is for merging all its other tables at once.
func (d *DB) Backlog() (soon, later int64) {
	soon = Logged(d.dir)
	_ = d.use(func(db *badger.DB) error {
		for _, level := range db.Levels() {
			if level.Level == 0 || level.IsBaseLevel {
				soon += level.Size
			} else {
				later += level.Size
			}
		}
		_, written := d.compactions.progress(d.dir)
		later = max(later-written, 0)
		return nil
	})
	return soon, later
}

// progress returns the size of the tables that are being merged, and of what has been written to replace them.
func (c *compactions) progress(dir string) (old, written int64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	merging := c.merging()
	if len(merging) == 0 && len(c.retired) == 0 {
		return 0, 0
	}
	c.look()
	for _, id := range merging {
		if c.listed[id] {
			old += writtenOf(dir, id)
		}
	}
	entries, err := os.ReadDir(dir)
	if err != nil {
		return old, 0
	}
	present := map[uint64]bool{}
	for _, e := range entries {
		if id, ok := table.ParseFileID(e.Name()); ok && !c.listed[id] {
			if present[id] = true; !c.retired[id] {
				written += writtenOf(dir, id)
			}
		}
	}
	maps.DeleteFunc(c.retired, func(id uint64, _ bool) bool { return !present[id] })
	return old, written
}

// usedBy returns what a file takes on the disk. One that Badger is writing is sparse.
func usedBy(info os.FileInfo) int64 { return info.Sys().(*syscall.Stat_t).Blocks * 512 }

// writtenOf returns how much of a table has been written.
func writtenOf(dir string, id uint64) int64 {
	info, err := os.Stat(tablePath(dir, id))
	if err != nil {
		return 0
	}
	return min(usedBy(info), info.Size())
}

// owed returns the most that the running compactions have yet to write.
func (c *compactions) owed(dir string) int64 {
	old, written := c.progress(dir)
	return max(old-written, 0)
}

func (c *compactions) hasBegun(compactor any) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return len(c.built[compactor]) > 0
}

// awaitRoomForTable holds up a compaction that does not fit, as on a disk that another program has filled.
// One that waits before its first table leaves the rest of the disk to deletes. Flattening has counted its
// own room.
func (d *DB) awaitRoomForTable(compactor any) {
	c := &d.compactions
	if d.config.Room == nil || compactor == flattener {
		return
	}
	for waited, unopposed := false, time.Now(); ; time.Sleep(20 * time.Millisecond) {
		free, _ := d.config.Room()
		if c.hasBegun(compactor) && free >= flightRoom+spareRoom {
			return
		}
		need := c.owed(d.dir) + spareRoom
		if free >= need {
			return
		}
		if !waited {
			d.log.Error("the database waits for room to merge its tables: free some of the disk", "free", free, "needs", need)
			waited = true
		}
		if d.closing.Load() == 0 {
			unopposed = time.Now()
		} else if time.Since(unopposed) > closePatience {
			d.halt(fmt.Errorf("the disk has %d KiB free, and the database needs %d KiB to merge its tables: no data is lost; make room and start again", free>>10, need>>10))
		}
	}
}
