package audit

import (
	"errors"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tenon-gateway/tenon/internal/chain"
	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/hybrid"
	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/internal/token"
	"github.com/tenon-gateway/tenon/storage"
)

var epoch = time.Unix(1_700_000_000, 0)

// notary counts its signatures.
type notary struct {
	key   *hybrid.PrivateKey
	count atomic.Int64
}

func (n *notary) Sign(typ token.Type, payload any) (string, error) {
	n.count.Add(1)
	return token.Sign(n.key, "k", typ, payload)
}

func write(t *testing.T, c *Chains, l Log, rows int, at time.Time) {
	t.Helper()
	b := c.tenant.NewBatch()
	for range rows {
		c.Add(b, Type{l, "event"}, Actor{DID: Gateway}, at)
	}
	must(t, b.Commit())
}

// proven checks a log against its proof, and that storage has nothing from before the anchor.
func proven(t *testing.T, c *Chains, l Log, n *notary, expired, head int64) chain.Span {
	t.Helper()
	proof, err := c.Checkpoints(l, n, epoch)
	must(t, err)
	span, err := proof.Open(chain.Keys{"k": n.key.Public()})
	must(t, err)
	v, err := span.Verifier(nil)
	must(t, err)
	rows, _, err := c.Rows(l, 0, 10000)
	must(t, err)
	for _, row := range rows {
		must(t, v.Add(row))
	}
	must(t, v.End())
	_, first, err := c.segmentAfter(l, 0)
	if err != nil || span.From.Seq != expired || span.To.Seq != head || first != 0 && first != expired+1 {
		t.Fatalf("%s spans %d to %d and is stored from %d, %v; want %d to %d", l, span.From.Seq, span.To.Seq, first, err, expired, head)
	}
	return span
}

func TestCheckpoints(t *testing.T) {
	s, log := openStore(t, t.TempDir())
	open := func(t *testing.T) (*Chains, *notary) {
		c := Open(s.Tenant(id.TenantOf(t.Name())))
		write(t, c, Admin, 1, epoch)
		return c, &notary{key: hybrid.GenerateKey()}
	}

	t.Run("an unmoved head is signed once", func(t *testing.T) {
		c, n := open(t)
		var wg sync.WaitGroup
		for range 8 {
			wg.Go(func() {
				if _, err := Open(c.tenant).Checkpoints(Admin, n, time.Now()); err != nil {
					t.Error(err)
				}
			})
		}
		wg.Wait()
		must(t, c.Maintain(t.Context(), Retention{}, n, epoch))
		if n.count.Load() != 1 || len(signing.held) != 0 {
			t.Errorf("%d signatures, and %d locks left", n.count.Load(), len(signing.held))
		}
		must(t, batchOf(c, TokenIssued, 1).Post())
		proven(t, c, Admin, n, 0, 2)
	})

	t.Run("each class expires on its day", func(t *testing.T) {
		for class, invocation := range map[string]int{"": 30, "transient": 7} {
			t.Run(class, func(t *testing.T) {
				c, n := open(t)
				r, err := ParseRetention(class)
				must(t, err)
				for l := Safety; l < logCount; l++ {
					write(t, c, l, 1, epoch)
				}
				origin := proven(t, c, Admin, n, 0, 1).To.Origin
				for _, age := range []int{7, 8, 30, 31, 90, 91, 365, 366} {
					must(t, c.Maintain(t.Context(), r, n, epoch.Add(time.Duration(age)*day)))
					for l, days := range map[Log]int{Admin: 365, Safety: 365, RuntimeToken: 90, Plugin: 90, Invocation: invocation} {
						proven(t, c, l, n, int64(min(1, max(0, age-days))), 1)
					}
				}
				write(t, c, Plugin, 2, epoch.Add(366*day))
				if got := proven(t, c, Plugin, n, 1, 3).To.Origin; got != origin {
					t.Errorf("the origin went from %s to %s", origin, got)
				}
			})
		}
		if _, err := ParseRetention("forever"); err == nil {
			t.Error("an unknown class was accepted")
		}
	})

	t.Run("a sweep goes in steps and frees the stored bytes", func(t *testing.T) {
		c, n := open(t)
		write(t, c, Plugin, sweepRows+100, epoch)
		write(t, c, Plugin, 1, epoch.Add(day))
		write(t, c, Plugin, 1, epoch) // the clock went back
		must(t, c.Maintain(t.Context(), Retention{}, n, epoch.Add(91*day)))
		proven(t, c, Plugin, n, sweepRows+100, sweepRows+102)
		if usage, err := c.tenant.Usage(); err != nil || usage.StoredBytes <= 0 || usage.StoredBytes > 1000 || n.count.Load() != 4 {
			t.Errorf("%+v, %v, after %d signatures; want two heads and two anchors", usage, err, n.count.Load())
		}
	})

	t.Run("a head that went back or forked is not signed", func(t *testing.T) {
		c, n := open(t)
		old, _, err := c.tables[Admin].Get(storage.JournalHead)
		must(t, err)
		write(t, c, Admin, 2, epoch)
		proven(t, c, Admin, n, 0, 3)
		b := c.tenant.NewBatch()
		b.Put(c.tables[Admin], storage.JournalHead, old, 0)
		b.Delete(c.tables[Admin], segmentKey(3))
		must(t, b.Commit())
		for range 4 { // behind, level with and past the checkpoint
			_, err := c.Checkpoints(Admin, n, epoch)
			if !errors.Is(err, fault.Conflict) || c.Maintain(t.Context(), Retention{}, n, epoch) == nil {
				t.Fatalf("got %v", err)
			}
			write(t, c, Admin, 1, epoch)
		}
	})

	t.Run("a sweep does not hide a lost row", func(t *testing.T) {
		c, n := open(t)
		for range 3 {
			write(t, c, Plugin, 1, epoch)
		}
		write(t, c, Invocation, 1, epoch)
		b := c.tenant.NewBatch()
		b.Delete(c.tables[Plugin], segmentKey(2))
		must(t, b.Commit())
		err := c.Maintain(t.Context(), Retention{}, n, epoch.Add(100*day))
		if rows, _, _ := c.Rows(Plugin, 0, 10); err == nil || len(rows) != 2 {
			t.Errorf("%d rows are left, %v", len(rows), err)
		}
		proven(t, c, Invocation, n, 1, 1)
	})

	t.Run("a failed sweep moves rows and anchor together", func(t *testing.T) {
		c, n := open(t)
		write(t, c, Invocation, 3, epoch)
		must(t, c.Maintain(t.Context(), Retention{}, n, epoch))
		for i, fail := range []*atomic.Bool{&log.before, &log.after} {
			fail.Store(true)
			if c.Maintain(t.Context(), Retention{}, n, epoch.Add(31*day)) == nil {
				t.Fatal("the sweep did not fail")
			}
			for deadline := time.Now().Add(time.Minute); s.Err() != nil && time.Now().Before(deadline); {
				time.Sleep(time.Millisecond)
			}
			proven(t, c, Invocation, n, int64(3*i), 3)
		}
	})
}
