package lsm

import (
	"context"
	"math/rand/v2"
	"os"
	"sync"
	"testing"
	"time"
)

func collect(t *testing.T, d *DB, room Room) {
	t.Helper()
	_, err := d.collect(t.Context(), room)
	must(t, err)
}

func wantValueLogsWithin(t *testing.T, d *DB, values int) {
	t.Helper()
	if size := sizeOf(t, d.dir, "*.vlog"); size > int64(values)*(largeSize+100)+kib {
		t.Errorf("the value logs have %d KiB, which is more than %d values", size>>10, values)
	}
}

func TestReplacedAndDeletedValuesAreCollected(t *testing.T) {
	d := openSmall(t, t.TempDir(), quiet)
	for round := range 20 {
		put(t, d, 0, 3, round, largeSize)
		put(t, d, 100+round, 101+round, 0, largeSize) // so that each log has something live
	}
	collect(t, d, roomy)
	wantValueLogsWithin(t, d, 2*23)
	for _, d := range []*DB{d, open(t, crash(t, d.dir))} {
		holds(t, view(t, d), 0, 3, 19, largeSize)
		holds(t, view(t, d), 100, 120, 0, largeSize)
		must(t, d.Verify(t.Context()))
	}

	remove(t, d, 0, 120, 1)
	must(t, d.Reopen())
	collect(t, d, short(0)) // waste alone needs no room
	wantValueLogsWithin(t, d, 0)
	must(t, d.Verify(t.Context()))
	holds(t, view(t, open(t, crash(t, d.dir))), 0, 120, 0, -1)
	if must(t, d.Reopen()); len(names(t, d.dir, "*.vlog")) > 2 {
		t.Errorf("emptied logs have stayed: %v", names(t, d.dir, "*.vlog"))
	}
}

func TestAShortageCollectsLogsThatAreMostlyLiveIfTheyFit(t *testing.T) {
	d := openSmall(t, t.TempDir(), quiet)
	put(t, d, 0, 16, 0, largeSize)
	remove(t, d, 0, 16, 4)
	before := sizeOf(t, d.dir, "000002.vlog")
	for _, room := range []Room{roomy, short(spareRoom)} {
		if collect(t, d, room); sizeOf(t, d.dir, "000002.vlog") != before {
			t.Fatal("a log was collected needlessly, or without room")
		}
	}
	collect(t, d, short(spareRoom+mib))
	wantValueLogsWithin(t, d, 12)
	holds(t, view(t, d), 1, 4, 0, largeSize)
}

func TestMovedValuesKeepTheirExpiryAndExpiredOnesGo(t *testing.T) {
	d := open(t, t.TempDir())
	later := time.Now().Unix() + 1000
	must(t, d.Append([]Write{{Key: key(0), Value: value(0, 0, largeSize), ExpiresAt: later}, {Key: key(1), Value: value(1, 0, 2*largeSize), ExpiresAt: 1}}))
	must(t, d.Reopen())
	collect(t, d, roomy)
	wantValueLogsWithin(t, d, 0)
	v := view(t, d)
	if item, _, _ := v.Get(key(0)); item.ExpiresAt() != later {
		t.Errorf("it expires at %d, want %d", item.ExpiresAt(), later)
	}
	holds(t, v, 0, 1, 0, largeSize)
}

func TestASnapshotKeepsOnlyTheLogsThatItMayRead(t *testing.T) {
	d := openSmall(t, t.TempDir(), quiet)
	put(t, d, 0, 8, 0, largeSize)
	s, err := d.Snapshot()
	must(t, err)
	for round := 1; round <= 10; round++ {
		put(t, d, 0, 8, round, largeSize)
	}
	collect(t, d, roomy)
	wantValueLogsWithin(t, d, 16)
	must(t, (&reclaimer{DB: d, room: roomy}).flush(t.Context()))
	v, err := s.View()
	must(t, err)
	holds(t, v, 0, 8, 0, largeSize)
	s.Close()
	collect(t, d, roomy)
	wantValueLogsWithin(t, d, 8)
}

func TestADamagedValueLogIsNotCollected(t *testing.T) {
	d := openSmall(t, t.TempDir(), quiet)
	put(t, d, 0, 8, 0, largeSize)
	remove(t, d, 0, 7, 1)
	file, _ := find(t, d.dir, "*.vlog", value(7, 0, largeSize))
	overwrite(t, file, logHeaderSize, make([]byte, 512)) // which looks like the log's end
	before := sizeOf(t, d.dir, "*.vlog")
	_, err := d.collect(t.Context(), roomy)
	if wantDamage(t, err, file); sizeOf(t, d.dir, "*.vlog") != before {
		t.Error("the log was cut")
	}
}

func TestUpkeepBesideWritesAndReadsKeepsEveryValue(t *testing.T) {
	d := openSmall(t, t.TempDir(), quiet)
	ctx, stop := context.WithCancel(t.Context())
	var jobs sync.WaitGroup
	r := &reclaimer{DB: d, room: short(1 << 40)}
	for _, job := range []func() error{
		func() error { _, err := d.collect(ctx, r.room); return err },
		func() error { _, err := r.round(ctx); time.Sleep(100 * time.Millisecond); return err },
		func() error { return d.Verify(ctx) },
		func() error { return d.ReadAll(ctx) },
	} {
		jobs.Go(func() {
			for ; ctx.Err() == nil; time.Sleep(10 * time.Millisecond) {
				if err := job(); err != nil && ctx.Err() == nil {
					t.Error(err)
					return
				}
			}
		})
	}
	type state struct{ round, size int }
	model, random := map[int]state{}, rand.New(rand.NewPCG(1, 1))
	for round := range 1200 {
		i, size := random.IntN(40), []int{-1, largeValue - 1, largeValue - 1, largeSize}[random.IntN(4)]
		if old, known := model[i]; known {
			holds(t, view(t, d), i, i+1, old.round, old.size)
		}
		if model[i] = (state{round, size}); size < 0 {
			remove(t, d, i, i+1, 1)
		} else {
			put(t, d, i, i+1, round, size)
		}
	}
	stop()
	jobs.Wait()
	must(t, d.Close())
	d = open(t, d.dir)
	for i, s := range model {
		holds(t, view(t, d), i, i+1, s.round, s.size)
	}
}

func TestAValueThatWasNeverAcknowledgedIsNotMovedOverALaterOne(t *testing.T) {
	for _, size := range []int{smallSize, largeSize} {
		d := open(t, t.TempDir())
		put(t, d, 0, 1, 0, largeSize)
		put(t, d, 0, 1, 1, largeSize)
		killed := crash(t, d.dir)
		put(t, d, 0, 1, 2, largeSize) // reaches the value log, and not the write-ahead log
		must(t, os.Rename(valueLogs.path(crash(t, d.dir), 1), valueLogs.path(killed, 1)))

		d = open(t, killed)
		put(t, d, 0, 1, 3, size)
		if collect(t, d, roomy); len(names(t, d.dir, "000001.vlog")) > 0 {
			t.Fatal("the log was not collected")
		}
		holds(t, view(t, d), 0, 1, 3, size)
	}
}

func TestALogLosesItsNameBeforeItsBytes(t *testing.T) {
	d := open(t, t.TempDir())
	put(t, d, 0, 1, 0, largeSize)
	remove(t, d, 0, 1, 1)
	must(t, d.Reopen())
	f, err := os.Open(valueLogs.path(d.dir, 1))
	must(t, err)
	defer f.Close()
	size := func() int64 {
		info, err := f.Stat()
		must(t, err)
		return info.Size()
	}
	wasWhole := false
	defer func(real func(*os.File) error) { syncFolder = real }(syncFolder)
	syncFolder = func(folder *os.File) error {
		wasWhole = size() > largeSize && len(names(t, d.dir, "000001.vlog")) == 0
		return folder.Sync()
	}
	if collect(t, d, roomy); !wasWhole || size() != 0 {
		t.Errorf("it was whole when its removal was synced: %v; it has %d bytes", wasWhole, size())
	}
}
