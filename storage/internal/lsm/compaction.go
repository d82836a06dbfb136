package lsm

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dgraph-io/badger/v4"
	"github.com/dgraph-io/badger/v4/table"
)

// lostTable stands for a table that a compaction should have written.
const lostTable = "compaction.sst"

// compactionPatience is how long a compaction waits for its tables to be readable. A test shortens it.
var compactionPatience = time.Minute

// compactions keeps Badger's compactions from losing data. One takes a damaged block for the end of
// its table, and ignores a failure to write a new table. In both cases it then deletes the old
// tables, and leaves nothing by which a later check could tell.
//
// Badger logs the number of keys in each table that it builds, and by that the table is known here.
type compactions struct {
	mu sync.Mutex
	db *badger.DB // nil unless Badger is open

	checked map[uint64]bool  // the tables being merged that have passed their check
	known   map[uint64]bool  // the tables that are accounted for
	unseen  []uint32         // tables built, but not yet found as whole files
	built   map[any][]uint32 // by compactor: the tables of its compaction
	listed  map[uint64]bool  // the tables that Badger has had at the last look
	retired map[uint64]bool  // those that it no longer has, whose files may be kept for a reader
	found   atomic.Int64     // counts the tables that have left unseen
	added   []uint32         // those that it has gained while compactions ran
}

func (c *compactions) watch(db *badger.DB) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.listed, c.retired = nil, map[uint64]bool{}
	if c.db, c.checked, c.unseen, c.built = db, map[uint64]bool{}, nil, map[any][]uint32{}; db != nil {
		c.look()
	}
}

// look notes the tables that Badger has gained. c.mu is held.
func (c *compactions) look() {
	now := map[uint64]bool{}
	for _, t := range c.db.Tables() {
		if now[t.ID] = true; !c.listed[t.ID] {
			c.added = append(c.added, t.KeyCount)
		}
	}
	for id := range c.listed {
		if !now[id] {
			c.retired[id] = true
		}
	}
	if c.listed = now; len(c.built) == 0 {
		c.added, c.known = nil, maps.Clone(now)
	}
}

// awaitOpen is for compactions that start before Badger has opened, which may yet fail.
func (c *compactions) awaitOpen() {
	for began := time.Now(); time.Since(began) < 10*time.Second; time.Sleep(time.Millisecond) {
		c.mu.Lock()
		isOpen := c.db != nil
		if c.mu.Unlock(); isOpen {
			return
		}
	}
}

// beforeTable runs when a compaction has built a table, before Badger starts to write it.
func (d *DB) beforeTable(compactor any, keys uint32) {
	c := &d.compactions
	if c.awaitOpen(); keys > 0 {
		d.awaitRoomForTable(compactor)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.db == nil {
		return
	}
	if c.look(); keys > 0 {
		c.built[compactor], c.unseen = append(c.built[compactor], keys), append(c.unseen, keys)
	}
}

// abandon is told of a compaction that Badger itself has given up.
func (c *compactions) abandon(compactor any) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, keys := range c.built[compactor] {
		c.unseen, _ = without(c.unseen, keys)
	}
	delete(c.built, compactor)
}

func without(all []uint32, one uint32) (_ []uint32, found bool) {
	if i := slices.Index(all, one); i >= 0 {
		return slices.Delete(all, i, i+1), true
	}
	return all, false
}

// beforeCompactionEnds runs at the end of each part of a compaction, while the old tables still count.
func (d *DB) beforeCompactionEnds() {
	if d.config.IsCopy && d.Err() != nil {
		return
	}
	c := &d.compactions
	for began, found := time.Now(), c.found.Load(); ; time.Sleep(2 * time.Millisecond) {
		err := c.checkInputs(d.dir)
		if err == nil {
			err = c.checkOutputs(d.dir)
		}
		if now := c.found.Load(); now != found {
			began, found = time.Now(), now
		}
		switch _, bad := errors.AsType[*Damage](err); {
		case bad:
			d.park(err)
		case err != nil && time.Since(began) < compactionPatience:
			continue
		case err != nil:
			d.park(fmt.Errorf("the database in %s could not merge its tables, and stopped before it lost anything: %w", d.dir, err))
		}
		return
	}
}

func (c *compactions) checkInputs(dir string) error {
	c.mu.Lock()
	merging := c.merging()
	maps.DeleteFunc(c.checked, func(id uint64, _ bool) bool { return !slices.Contains(merging, id) })
	merging = slices.DeleteFunc(merging, func(id uint64) bool { return c.checked[id] })
	c.mu.Unlock()
	for _, id := range merging {
		err := withTable(dir, id, tableFile.checkBlocks)
		c.mu.Lock()
		if err == nil {
			c.checked[id] = true
		} else if !slices.ContainsFunc(c.db.Tables(), func(t badger.TableInfo) bool { return t.ID == id }) {
			err = nil // the other compactor has finished with it
		}
		c.mu.Unlock()
		if err != nil {
			return err
		}
	}
	return nil
}

// merging returns the tables that compactions are reading. Badger does not export that, so this finds
// none in a version whose fields differ, and a test then fails. c.mu is held.
func (c *compactions) merging() (ids []uint64) {
	if c.db == nil {
		return nil
	}
	defer func() { _ = recover() }()
	status := reflect.ValueOf(c.db).Elem().FieldByName("lc").Elem().FieldByName("cstatus")
	field := status.FieldByName("RWMutex")
	if field.Type() != reflect.TypeFor[sync.RWMutex]() {
		return nil
	}
	lock := (*sync.RWMutex)(field.Addr().UnsafePointer())
	lock.RLock()
	defer lock.RUnlock()
	for _, id := range status.FieldByName("tables").MapKeys() {
		ids = append(ids, id.Uint())
	}
	return ids
}

func (c *compactions) areRunning() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return len(c.merging()) > 0
}

// checkOutputs fails until every table that has been built is a whole file.
func (c *compactions) checkOutputs(dir string) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.unseen) == 0 {
		return nil
	}
	entries, err := os.ReadDir(dir)
	for _, e := range entries {
		if id, ok := table.ParseFileID(e.Name()); ok && !c.known[id] {
			_ = withTable(dir, id, func(t tableFile) error { // its index is written last
				c.known[id] = true
				if left, ok := without(c.unseen, t.index.KeyCount()); ok {
					c.unseen = left
					c.found.Add(1)
				}
				return nil
			})
		}
	}
	if err == nil && len(c.unseen) > 0 {
		err = errors.New("a new table was not written; check the disk, and the limit on open files")
	}
	return err
}

// afterCompaction catches the one failure that cannot be seen in time: that of a new table's sync.
func (d *DB) afterCompaction(compactor any) {
	c := &d.compactions
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.db == nil {
		return
	}
	c.look()
	for _, keys := range c.built[compactor] {
		var found bool
		if c.added, found = without(c.added, keys); !found {
			d.stop(damaged(filepath.Join(d.dir, lostTable), "the disk failed while it was written, and the keys in it are lost"))
		}
	}
	delete(c.built, compactor)
}
