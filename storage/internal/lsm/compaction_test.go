package lsm

import (
	"errors"
	"os"
	"strings"
	"testing"
	"time"
)

// dueForCompaction returns a database in which the next Reopen makes a second table, and so starts one.
func dueForCompaction(t *testing.T, config Options) *DB {
	d, err := Open(t.TempDir(), config)
	must(t, err)
	t.Cleanup(func() { must(t, d.Close()) })
	put(t, d, 0, 500, 0, smallSize)
	must(t, d.Reopen())
	put(t, d, 0, 1, 0, smallSize)
	return d
}

func awaitStopOrMerge(t *testing.T, d *DB) {
	eventually(t, "the compaction ends", func() bool {
		tables, err := d.tables()
		return err != nil || len(tables) < 2
	})
}

func TestACompactionDoesNotDropADamagedTable(t *testing.T) {
	d := dueForCompaction(t, quiet)
	file, at := find(t, d.dir, "*.sst", value(250, 0, smallSize))
	flip(t, file, at)
	must(t, d.Reopen())
	awaitStopOrMerge(t, d)
	wantDamage(t, d.Err(), file)
	must(t, d.Close())

	flip(t, file, at)
	eventually(t, "the log has been deleted", func() bool { return len(names(t, d.dir, "*.mem")) == 0 })
	holds(t, view(t, open(t, crash(t, d.dir))), 0, 500, 0, smallSize)
}

func TestACopyStaysDamagedAfterItsCompaction(t *testing.T) {
	config := quiet
	config.IsCopy = true
	d := dueForCompaction(t, config)
	file, at := find(t, d.dir, "*.sst", value(250, 0, smallSize))
	flip(t, file, at)
	must(t, d.Reopen())
	awaitStopOrMerge(t, d)
	must(t, d.Close())
	_, err := Open(d.dir, config)
	if damage, ok := errors.AsType[*Damage](err); !ok || !strings.Contains(damage.Reason, file) {
		t.Errorf("got %v, want damage in %s", err, file)
	}
}

func TestACompactionThatCannotWriteItsTableLosesNothing(t *testing.T) {
	compactionPatience = 50 * time.Millisecond
	defer func() { compactionPatience = time.Minute }()
	d := dueForCompaction(t, quiet)
	d.options.NumCompactors, d.options.NumLevelZeroTables = 0, 1
	must(t, d.Reopen())
	must(t, os.Mkdir(tablePath(d.dir, 3), 0o700)) // in the way, as a lack of descriptors would be
	if err := d.flatten(func([]sizedTable) bool { return true }); !errors.Is(err, errParked) {
		t.Fatalf("got %v", err)
	}
	<-d.Stopped()
	must(t, os.Remove(tablePath(d.dir, 3)))
	holds(t, view(t, open(t, crash(t, d.dir))), 0, 500, 0, smallSize)
}

func TestATableThatBadgerDropsAfterWritingItStopsTheDatabase(t *testing.T) {
	d := dueForCompaction(t, quiet)
	log := d.options.Logger
	log.Debugf("[%d] LOG Compact. Added %d keys. Skipped %d keys. Iteration took: %v", 1, uint64(7), uint64(0), time.Second)
	log.Debugf("[Compactor: %d] Compaction for level: %d DONE", 1, 0)
	if _, ok := errors.AsType[*Damage](d.Err()); !ok {
		t.Errorf("got %v", d.Err())
	}
}

func TestClosingAfterOneCompactionIsHaltedKeepsTheOtherChecked(t *testing.T) {
	d := dueForCompaction(t, quiet)
	go d.park(os.ErrInvalid)
	d.options.Logger.Debugf("[%d] LOG Compact. Added %d keys. Skipped %d keys. Iteration took: %v", 1, uint64(7), uint64(0), time.Second)
	<-d.parked
	must(t, d.Close())
	if d.compactions.checkOutputs(d.dir) == nil {
		t.Error("a compaction may end without its table")
	}
}
