package lsm

import (
	"errors"
	"os"
	"path/filepath"
	"testing"
	"time"
)

// reclaimTo runs rounds until the tables have shrunk to size.
func reclaimTo(t *testing.T, r *reclaimer, size int64) {
	t.Helper()
	eventually(t, "the tables shrink", func() bool {
		_, err := r.round(t.Context())
		must(t, err)
		return sizeOf(t, r.dir, "*.sst") <= size
	})
}

func settle(t *testing.T, d *DB) {
	must(t, d.Reopen())
	must(t, d.flatten(func([]sizedTable) bool { return true }))
}

func TestDeletesGiveTheSpaceOfTablesBack(t *testing.T) {
	d := openSmall(t, t.TempDir(), quiet)
	put(t, d, 0, 4096, 0, 4*kib)
	settle(t, d)
	remove(t, d, 256, 4096, 1)
	reclaimTo(t, &reclaimer{DB: d, room: roomy}, 2*mib)
	holds(t, view(t, d), 0, 256, 0, 4*kib)
	holds(t, view(t, d), 256, 4096, 0, -1)
}

func TestExpiryGivesTheSpaceOfTablesBack(t *testing.T) {
	d := openSmall(t, t.TempDir(), quiet)
	soon := time.Now().Unix() + 2
	for i := range 256 {
		must(t, d.Append([]Write{{Key: key(i), Value: value(i, 0, 40*kib), ExpiresAt: soon}}))
	}
	settle(t, d)
	reclaimTo(t, &reclaimer{DB: d, room: short(1 << 40)}, mib)
}

func TestAShortageGivesBackWhatIsStillInTheLogs(t *testing.T) {
	d := open(t, t.TempDir())
	put(t, d, 0, 1024, 0, 4*kib)
	put(t, d, 1024, 1088, 0, largeSize)
	remove(t, d, 0, 1088, 1)
	r := &reclaimer{DB: d, room: short(1 << 40)}
	eventually(t, "the space is back", func() bool {
		_, err := r.round(t.Context())
		must(t, err)
		collect(t, d, r.room)
		return sizeOf(t, d.dir, "*.sst")+sizeOf(t, d.dir, "000001.vlog")+Logged(d.dir) < mib && d.upkeep.emptiedUpTo.Load() > 0
	})
}

func TestTablesAreWrittenAgainInStepsThatNeedLittleRoom(t *testing.T) {
	d := openSmall(t, t.TempDir(), quiet)
	d.options.TableSizeMultiplier = 1
	must(t, d.Reopen())
	put(t, d, 0, 1000, 0, 40*kib)
	settle(t, d)
	remove(t, d, 0, 1000, 3) // so few that one table would hold them, and overlap all others
	before := sizeOf(t, d.dir, "*.sst")
	if _, err := (&reclaimer{DB: d, room: short(spareRoom)}).round(t.Context()); err == nil {
		t.Error("tables were written without room")
	}
	reclaimTo(t, &reclaimer{DB: d, room: short(16 * mib)}, before*3/4)
	holds(t, view(t, d), 1, 3, 0, 40*kib)
}

func TestClosingEndsAFlattening(t *testing.T) {
	d := openSmall(t, t.TempDir(), quiet)
	d.options.NumCompactors = 0
	must(t, d.Reopen())
	put(t, d, 0, 2048, 0, 4*kib)
	closed, steps := make(chan error), 0
	must(t, d.flatten(func([]sizedTable) bool {
		steps++
		go func() { closed <- d.Close() }()
		eventually(t, "Close waits", func() bool { return d.closing.Load() > 0 })
		return true
	}))
	if must(t, <-closed); steps != 1 {
		t.Errorf("it took %d steps", steps)
	}
}

func TestASnapshotEndsBeforeItFillsTheDisk(t *testing.T) {
	for _, room := range []Room{short(1 << 40), func() (int64, bool) { return 4 * mib, false }} {
		d := openSmall(t, t.TempDir(), quiet)
		old, err := d.Snapshot()
		must(t, err)
		for round := range 100 {
			put(t, d, 0, 4, round, 32*kib)
		}
		recent, err := d.Snapshot()
		must(t, err)
		for _, step := range []struct {
			room Room
			want error
		}{{roomy, nil}, {room, errOutgrown}} {
			_, _ = (&reclaimer{DB: d, room: step.room}).round(t.Context()) // it may lack the room to go on
			v, err := old.View()
			if err == nil {
				v.Close()
			}
			if !errors.Is(err, step.want) {
				t.Fatalf("got %v, want %v", err, step.want)
			}
		}
		old.Close()
		reclaimTo(t, &reclaimer{DB: d, room: short(1 << 40)}, 2*mib)
		v, err := recent.View()
		must(t, err)
		holds(t, v, 0, 4, 99, 32*kib)
	}
}

func TestAFlushThatCannotOpenBadgerKeepsTrying(t *testing.T) {
	d := open(t, t.TempDir())
	put(t, d, 0, 1, 0, smallSize)
	obstacle := filepath.Join(d.dir, "x.vlog")
	must(t, os.WriteFile(obstacle, nil, 0o600))
	flushed := make(chan error)
	go func() { flushed <- (&reclaimer{DB: d, room: roomy}).flush(t.Context()) }()
	eventually(t, "Badger is down", func() bool { _, err := d.tables(); return err != nil })
	must(t, os.Remove(obstacle))
	must(t, <-flushed)
	holds(t, view(t, d), 0, 1, 0, smallSize)
}
