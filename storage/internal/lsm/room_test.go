package lsm

import (
	"strings"
	"sync/atomic"
	"testing"

	"github.com/dgraph-io/badger/v4"
)

const wideKeys = 600

// dueForWideCompaction returns a database with 12 MiB of tables, and with a key from each end in its log.
// The next Reopen has those two merged with everything. Looks counts how often the disk is asked for its room.
func dueForWideCompaction(t *testing.T, isCopy bool) (d *DB, free, looks *atomic.Int64) {
	free, looks = new(atomic.Int64), new(atomic.Int64)
	free.Store(1 << 40)
	config := quiet
	config.IsCopy, config.Room = isCopy, func() (int64, bool) { looks.Add(1); return free.Load(), true }
	d = openSmall(t, t.TempDir(), config)
	d.options.BaseLevelSize = 64 * mib
	must(t, d.Reopen())
	put(t, d, 0, wideKeys, 0, 20*kib)
	must(t, d.Reopen())
	must(t, d.flatten(func([]sizedTable) bool { return true }))
	put(t, d, 0, 1, 0, 20*kib)
	put(t, d, wideKeys-1, wideKeys, 0, 20*kib)
	d.options.NumLevelZeroTables = 1
	return d, free, looks
}

func awaitHold(t *testing.T, d *DB, looks *atomic.Int64) {
	looks.Store(0)
	must(t, d.Reopen())
	eventually(t, "it has looked for room again and again", func() bool {
		return looks.Load() > 50 || looks.Load() > 0 && !d.compactions.areRunning()
	})
	if old, written := d.compactions.progress(d.dir); old < wideKeys*20*kib || written > 0 {
		t.Fatalf("the compaction has %d bytes to merge, and has written %d", old, written)
	}
}

func TestACompactionThatDoesNotFitWaitsBeforeItWritesAnything(t *testing.T) {
	d, free, looks := dueForWideCompaction(t, false)
	free.Store(8 * mib)
	awaitHold(t, d, looks)
	remove(t, d, 0, 1, 1)
	r := reclaimer{DB: d, room: d.config.Room}
	if err := r.flush(t.Context()); err == nil || d.Err() != nil {
		t.Errorf("a flush got %v, and left the database with %v", err, d.Err())
	}
	free.Store(16 * mib)
	eventually(t, "the compaction ends", func() bool { return !d.compactions.areRunning() })
	holds(t, view(t, d), 1, wideKeys, 0, 20*kib)
}

func TestClosingLeavesACompactionThatDoesNotFitUnwritten(t *testing.T) {
	for _, isCopy := range []bool{false, true} {
		d, free, looks := dueForWideCompaction(t, isCopy)
		free.Store(8 * mib)
		awaitHold(t, d, looks)
		before := sizeOf(t, d.dir, "*.sst")
		must(t, d.Close())
		if err := d.Err(); err == nil || !strings.Contains(err.Error(), "no data is lost") || sizeOf(t, d.dir, "*.sst") != before {
			t.Errorf("got %v, and tables of %d bytes after %d", err, sizeOf(t, d.dir, "*.sst"), before)
		}
		eventually(t, "the log has been deleted", func() bool { return len(names(t, d.dir, "*.mem")) == 0 })
		holds(t, view(t, open(t, crash(t, d.dir))), 0, wideKeys, 0, 20*kib)
	}
}

func TestTheBacklogCoversAMergeOfAllTables(t *testing.T) {
	d := openSmall(t, t.TempDir(), quiet)
	put(t, d, 0, wideKeys, 0, 20*kib)
	must(t, d.Reopen())
	must(t, d.flatten(func([]sizedTable) bool { return true }))
	if soon, later := d.Backlog(); later < wideKeys*20*kib/2 || soon+later < wideKeys*20*kib {
		t.Errorf("got %d and %d bytes, for tables of %d", soon, later, sizeOf(t, d.dir, "*.sst"))
	}
}

func TestTablesKeptForAReaderDoNotCountAsWritten(t *testing.T) {
	d, _, _ := dueForWideCompaction(t, false)
	d.options.NumLevelZeroTables = 2
	must(t, d.Reopen())
	txn := d.db.NewTransactionAt(d.latest(), false)
	defer txn.Discard()
	reader := txn.NewIterator(badger.DefaultIteratorOptions)
	defer reader.Close()
	must(t, d.flatten(func([]sizedTable) bool { return true }))
	if _, written := d.compactions.progress(d.dir); written > 0 || sizeOf(t, d.dir, "*.sst") < 2*wideKeys*20*kib {
		t.Errorf("%d bytes count as written, of %d", written, sizeOf(t, d.dir, "*.sst"))
	}
}
