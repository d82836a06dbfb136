package audit

import (
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tenon-gateway/tenon/internal/chain"
	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/internal/limits"
	"github.com/tenon-gateway/tenon/storage"
)

var tenantA = id.TenantOf("a")

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// faultyLog can fail one append, before or after it reaches the disk.
type faultyLog struct {
	storage.Log
	before, after atomic.Bool
}

func (l *faultyLog) Append(writes []storage.Write) error {
	if l.before.Swap(false) {
		return errors.New("failed before the write")
	}
	err := l.Log.Append(writes)
	if l.after.Swap(false) {
		return errors.New("failed after the write")
	}
	return err
}

func openStore(t *testing.T, dir string) (*storage.Store, *faultyLog) {
	log := new(faultyLog)
	s, err := storage.Open(storage.Options{Dir: dir, Limits: limits.Default(), Logger: slog.New(slog.DiscardHandler),
		Seal: NewSealer(), WrapLog: func(local storage.Log) storage.Log { log.Log = local; return log }})
	must(t, err)
	t.Cleanup(func() { must(t, s.Close()) })
	return s, log
}

func batchOf(c *Chains, t Type, rows int, fields ...Field) *storage.Batch {
	b := c.tenant.NewBatch()
	for range rows {
		c.Add(b, t, Actor{DID: Gateway}, time.Now(), fields...)
	}
	return b
}

// verified pages through a log, and checks the rows as a client gets them and the head as stored.
func verified(t *testing.T, c *Chains, l Log, want int) (all []chain.Row) {
	t.Helper()
	v := chain.NewVerifier(c.tenant.ID())
	for after := int64(0); ; {
		rows, next, err := c.Rows(l, after, 1000)
		must(t, err)
		wire, err := json.Marshal(rows)
		must(t, errors.Join(err, json.Unmarshal(wire, &rows)))
		for _, row := range rows {
			must(t, v.Add(row))
		}
		if all, after = append(all, rows...), next; next == 0 {
			break
		}
	}
	stored, _, err := c.tables[l].Get(storage.JournalHead)
	must(t, err)
	h, err := parseHead(stored)
	if err != nil || len(all) != want || h.seq != int64(want) || fmt.Sprintf("%x", h.hash) != v.Head() {
		t.Fatalf("%d rows end in %s, and the head is %x, %v; want %d rows", len(all), v.Head(), h, err, want)
	}
	return all
}

func TestChains(t *testing.T) {
	s, _ := openStore(t, t.TempDir())
	open := func(name string) *Chains { return Open(s.Tenant(id.TenantOf(name))) }

	t.Run("concurrent writers, tenants and logs", func(t *testing.T) {
		both := []*Chains{open("one"), open("two")}
		var wg sync.WaitGroup
		for w := range 16 {
			wg.Go(func() {
				for range 10 {
					c := both[w%2]
					if err := errors.Join(batchOf(c, TokenIssued, 2).Commit(), batchOf(c, ToolCalled, 1).Post()); err != nil {
						t.Error(err)
					}
				}
			})
		}
		wg.Wait()
		for _, c := range both {
			verified(t, c, Invocation, 80)
			verified(t, c, Admin, 160)
			verified(t, c, Safety, 0)
		}
	})

	t.Run("a large flush is split", func(t *testing.T) {
		c := open(t.Name())
		must(t, batchOf(c, PluginEvent, 2100).Commit())
		if keys, err := c.tables[Plugin].Keys("0", "", 10); err != nil || len(keys) != 3 {
			t.Errorf("the segments are %v, %v; want 3", keys, err)
		}
		verified(t, c, Plugin, 2100)
	})

	t.Run("large rows end a page early", func(t *testing.T) {
		c := open(t.Name())
		must(t, batchOf(c, PluginEvent, 5, String("data", strings.Repeat("x", pageBytes/4))).Commit())
		if rows, next, err := c.Rows(Plugin, 0, 1000); err != nil || len(rows) != 4 || next != 4 {
			t.Errorf("got %d rows, next %d, %v", len(rows), next, err)
		}
	})

	t.Run("every page boundary", func(t *testing.T) {
		c, total := open(t.Name()), 0
		for i := range 35 { // more segments than one read takes
			must(t, batchOf(c, TokenIssued, 1+i%3).Commit())
			total += 1 + i%3
		}
		all := verified(t, c, Admin, total)
		for after := range total + 2 {
			for _, limit := range []int{1, 2, 3, max(1, total-after-1), max(1, total-after), 1000} {
				end, wantNext := after+limit, after+limit
				if end >= total {
					end, wantNext = total, 0
				}
				rows, next, err := c.Rows(Admin, int64(after), limit)
				if err != nil || next != int64(wantNext) || !slices.Equal(rows, all[min(after, total):end]) {
					t.Fatalf("after %d, limit %d: %d rows, next %d, %v", after, limit, len(rows), next, err)
				}
			}
		}
	})

	t.Run("hostile text stays text", func(t *testing.T) {
		c := open(t.Name())
		texts := []string{"\x01", "\x02\x01", "\x1f\x1f", `","seq":1,"z":"`, "\\", "\x00\n\x7f\x1b[2J", "\u2028<&>😀", "\xff", "\xed\xa0\x80"}
		b := c.tenant.NewBatch()
		for _, s := range texts {
			c.Add(b, AccessDenied, Actor{s, s, s, ""}, time.Now(), String("z", s), String("a", s), String("r", s),
				Int("max", math.MaxInt64), Int("exact", -1<<53), Bool("b", true), Raw("data", `{"prev":"\u0001","seq":9}`))
		}
		must(t, b.Commit())
		for i, row := range verified(t, c, Admin, len(texts)) {
			var got struct{ A, R, Z, Sub, Act string }
			must(t, json.Unmarshal([]byte(row.PayloadJSON), &got))
			want := string([]rune(texts[i]))
			if row.EventType != AccessDenied.Name || got.A != want || got.R != want || got.Z != want || got.Sub != want || got.Act != want {
				t.Errorf("%q became %+v", texts[i], row)
			}
		}
	})

	t.Run("a damaged segment is an error", func(t *testing.T) {
		c := open(t.Name())
		b := c.tenant.NewBatch()
		b.Put(c.tables[Admin], segmentKey(3), []byte("damage"), 0)
		b.Put(c.tables[Safety], "3", sampleSegment(t).Value, 0)
		must(t, b.Commit())
		for _, l := range []Log{Admin, Safety} {
			if _, _, err := c.Rows(l, 0, 10); !errors.Is(err, errDamaged) {
				t.Errorf("log %s gave %v", l, err)
			}
		}
	})
}

func TestChainSurvivesFailedFlushesAndRestarts(t *testing.T) {
	dir := t.TempDir()
	s, log := openStore(t, dir)
	c := Open(s.Tenant(tenantA))
	for _, fail := range []*atomic.Bool{&log.before, &log.after} {
		must(t, batchOf(c, TokenIssued, 1).Commit())
		fail.Store(true)
		if err := batchOf(c, TokenIssued, 10).Commit(); !errors.Is(err, fault.Unavailable) {
			t.Fatalf("a failed flush gave %v", err)
		}
		for deadline := time.Now().Add(time.Minute); s.Err() != nil && time.Now().Before(deadline); {
			time.Sleep(time.Millisecond)
		}
	}
	must(t, batchOf(c, TokenIssued, 1).Post())
	must(t, s.Close())

	s, _ = openStore(t, dir)
	c = Open(s.Tenant(tenantA))
	must(t, batchOf(c, TokenIssued, 1).Post())
	verified(t, c, Admin, 14)
}
