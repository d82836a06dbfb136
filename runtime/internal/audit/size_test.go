package audit

import (
	"bytes"
	"errors"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/hybrid"
	"github.com/tenon-gateway/tenon/internal/limits"
	"github.com/tenon-gateway/tenon/storage"
)

// wantTrueSize holds a log's size to that of its stored segments.
func wantTrueSize(t *testing.T, c *Chains, l Log) (stored int64) {
	t.Helper()
	must(t, c.tables[l].Each("", func(r storage.Record) error {
		if r.Key != storage.JournalHead {
			stored += int64(len("audit:"+l.String()+":"+r.Key) + len(r.Value))
		}
		return nil
	}))
	if size, err := c.Size(l); err != nil || size != stored {
		t.Fatalf("the size is %d, %v; %d bytes are stored", size, err, stored)
	}
	return stored
}

func trimTo(c *Chains, keep int64, n *notary, now time.Time) (err error) {
	for more := true; more && err == nil; {
		more, err = c.Trim(keep, OverLimit, n, now)
	}
	return err
}

func TestSizesCommitWithTheirRows(t *testing.T) {
	dir, n := t.TempDir(), &notary{key: hybrid.GenerateKey()}
	s, log := openStore(t, dir)
	c := Open(s.Tenant(tenantA))
	write(t, c, Admin, 1, epoch)
	for day, rows := range []int{1, 3000, 1, 2} {
		write(t, c, Invocation, rows, epoch.AddDate(0, 0, day))
		wantTrueSize(t, c, Invocation)
	}
	for _, fail := range []*atomic.Bool{&log.before, &log.after} {
		fail.Store(true)
		if batchOf(c, ToolCalled, 1).Commit() == nil {
			t.Fatal("the commit did not fail")
		}
		for deadline := time.Now().Add(time.Minute); s.Err() != nil && time.Now().Before(deadline); {
			time.Sleep(time.Millisecond)
		}
		wantTrueSize(t, c, Invocation)
	}
	must(t, c.Maintain(t.Context(), Retention{}, n, epoch.Add(31*day)))
	must(t, trimTo(c, wantTrueSize(t, c, Invocation)/2, n, epoch))
	must(t, s.Close())
	s, _ = openStore(t, dir)
	wantTrueSize(t, Open(s.Tenant(tenantA)), Invocation)
}

// uncountedLog writes as a release that keeps no sizes does.
type uncountedLog struct{ storage.Log }

func (l uncountedLog) Append(writes []storage.Write) error {
	var kept []storage.Write
	for _, w := range writes {
		if !strings.Contains(w.Key, ":size:") {
			kept = append(kept, w)
		}
	}
	return l.Log.Append(kept)
}

func TestWhatAReleaseWithoutSizesDidIsCounted(t *testing.T) {
	dir, n := t.TempDir(), &notary{key: hybrid.GenerateKey()}
	expire := func(days int) func(*Chains) {
		return func(c *Chains) { must(t, c.Maintain(t.Context(), Retention{}, n, epoch.AddDate(0, 0, 31+days))) }
	}
	for _, step := range []struct{ released, beforeCounting func(*Chains) }{
		{released: func(c *Chains) {
			write(t, c, Admin, 1, epoch)
			for days := range 5 {
				write(t, c, Invocation, 2000, epoch.AddDate(0, 0, days))
			}
		}},
		{released: func(c *Chains) { write(t, c, Invocation, 1, time.Now()) }, beforeCounting: func(c *Chains) { write(t, c, Invocation, 1, time.Now()) }},
		{released: expire(0)},
		{released: expire(1), beforeCounting: expire(2)},
	} {
		s, log := openStore(t, dir)
		log.Log = uncountedLog{log.Log}
		step.released(Open(s.Tenant(tenantA)))
		must(t, s.Close())

		s, _ = openStore(t, dir)
		c := Open(s.Tenant(tenantA))
		if step.beforeCounting != nil {
			step.beforeCounting(c)
		}
		var counting sync.WaitGroup
		counting.Go(func() {
			if err := c.Count(t.Context()); err != nil {
				t.Error(err)
			}
		})
		for i := 0; i < 10 && step.beforeCounting == nil; i++ {
			write(t, c, Invocation, 1, time.Now())
		}
		counting.Wait()
		wantTrueSize(t, c, Invocation)
		if !c.IsCounted() {
			t.Error("the logs would be counted again")
		}
		must(t, s.Close())
	}
}

func TestTrimsAreNotedOnceADay(t *testing.T) {
	s, _ := openStore(t, t.TempDir())
	c, n := Open(s.Tenant(tenantA)), &notary{key: hybrid.GenerateKey()}
	write(t, c, Admin, 1, epoch)
	for i, hours := range []int{0, 23, 25} {
		write(t, c, Invocation, 2*sweepRows, epoch)
		must(t, trimTo(c, 0, n, epoch.Add(time.Duration(hours)*time.Hour)))
		proven(t, c, Invocation, n, int64(i+1)*2*sweepRows, int64(i+1)*2*sweepRows)
		proven(t, c, Admin, n, 0, int64(2+hours/24))
	}
}

func TestATrimHidesNoDamage(t *testing.T) {
	for name, damage := range map[string]func(b *storage.Batch, table storage.Table, segment []byte){
		"a lost row": func(b *storage.Batch, table storage.Table, _ []byte) { b.Delete(table, segmentKey(2)) },
		"an edited row": func(b *storage.Batch, table storage.Table, segment []byte) {
			b.Put(table, segmentKey(2), bytes.Replace(segment, []byte("event"), []byte("other"), 1), 0)
		},
	} {
		t.Run(name, func(t *testing.T) {
			s, _ := openStore(t, t.TempDir())
			c, n := Open(s.Tenant(tenantA)), &notary{key: hybrid.GenerateKey()}
			write(t, c, Admin, 1, epoch)
			for range 4 {
				write(t, c, Invocation, 1, epoch)
			}
			segment, _, err := c.tables[Invocation].Get(segmentKey(2))
			must(t, err)
			b := c.tenant.NewBatch()
			damage(b, c.tables[Invocation], segment)
			must(t, b.Commit())
			err = trimTo(c, 0, n, epoch)
			if rows, _, _ := c.Rows(Invocation, 0, 10); err == nil || len(rows) < 3 {
				t.Errorf("%d rows are left, %v", len(rows), err)
			}
		})
	}
}

func TestAFullLogTakesFewRows(t *testing.T) {
	s, _ := openStore(t, t.TempDir())
	c, l := Open(s.Tenant(tenantA)), limits.Default()
	c.Bound(func() *limits.Limits { return l })
	write(t, c, Admin, 1, epoch)
	c.SetPeers(Admin, int64(l.AdminLog))
	must(t, c.Room(Admin)) // its own share is far from used

	l.AdminLog = 4 << 10
	if err := c.Room(Admin); !errors.Is(err, fault.QuotaExceeded) {
		t.Fatalf("got %v", err)
	}
	must(t, batchOf(c, TokenIssued, overflowRate.Burst+7).Commit())
	must(t, batchOf(c, TokenRevoked, 1).Commit())
	l = limits.Default()
	must(t, batchOf(c, TokenIssued, 1).Commit())
	rows := verified(t, c, Admin, overflowRate.Burst+3)
	if last := rows[len(rows)-1].PayloadJSON; !strings.Contains(last, `"unrecorded":7`) {
		t.Errorf("the next row is %s", last)
	}
}
