package audit

import (
	"bytes"
	"strings"
	"testing"

	"github.com/tenon-gateway/tenon/internal/hybrid"
	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/storage"
)

func changeHead(t *testing.T, c *Chains, l Log, change func([]byte) []byte) {
	old, _, err := c.tables[l].Get(storage.JournalHead)
	must(t, err)
	b := c.tenant.NewBatch()
	b.Put(c.tables[l], storage.JournalHead, change(bytes.Clone(old)), 0)
	must(t, b.Commit())
}

func mend(t *testing.T, c *Chains, isAlone bool) []Finding {
	t.Helper()
	findings, err := c.Mend(isAlone, epoch)
	must(t, err)
	return findings
}

func TestMendGivesADamagedHeadBackAndRecordsIt(t *testing.T) {
	s, _ := openStore(t, t.TempDir())
	for name, change := range map[string]func([]byte) []byte{
		"cut":         func(h []byte) []byte { return h[:7] },
		"empty":       func([]byte) []byte { return nil },
		"a later row": func(h []byte) []byte { h[2] ^= 1; return h },
		"an earlier":  func(h []byte) []byte { h[7]--; return h },
		"other hash":  func(h []byte) []byte { h[20] ^= 1; return h },
	} {
		for _, isExpired := range []bool{false, true} {
			c, n := Open(s.Tenant(id.TenantOf(name+map[bool]string{true: "!"}[isExpired]))), &notary{key: hybrid.GenerateKey()}
			write(t, c, Admin, 2, epoch)
			write(t, c, Invocation, 3, epoch)
			write(t, c, Invocation, 2, epoch)
			var expired int64
			if isExpired {
				expired = 5
				must(t, c.Maintain(t.Context(), Retention{}, n, epoch.Add(2*operational)))
			}
			if found := mend(t, c, true); len(found) > 0 {
				t.Fatalf("sound logs gave %v", found)
			}
			changeHead(t, c, Invocation, change)
			changeHead(t, c, Admin, change)
			if found := mend(t, c, true); len(found) != 2 || !found[0].IsMended || !found[1].IsMended || len(mend(t, c, true)) > 0 {
				t.Fatalf("%s: found %v", name, found)
			}
			write(t, c, Invocation, 1, epoch)
			proven(t, c, Invocation, n, expired, 6)
			if row := verified(t, c, Admin, 4)[3]; row.EventType != LogMended.Name || !strings.Contains(row.PayloadJSON, `"log":"invocation"`) ||
				!strings.Contains(row.PayloadJSON, `"resumed_after":5`) {
				t.Errorf("%s: the record is %+v", name, row)
			}
		}
	}
}

func TestMendHidesNoLossOfUnsignedRows(t *testing.T) {
	s, _ := openStore(t, t.TempDir())
	c := Open(s.Tenant(tenantA))
	write(t, c, Plugin, 2, epoch)
	write(t, c, Plugin, 2, epoch)
	b := c.tenant.NewBatch()
	b.Delete(c.tables[Plugin], segmentKey(4))
	must(t, b.Commit())
	if found := mend(t, c, true); len(found) != 1 || found[0].IsMended {
		t.Errorf("found %v", found)
	}
}

func TestMendHidesNoLossOfRows(t *testing.T) {
	s, _ := openStore(t, t.TempDir())
	c, n := Open(s.Tenant(tenantA)), &notary{key: hybrid.GenerateKey()}
	write(t, c, Admin, 1, epoch)
	write(t, c, Plugin, 2, epoch)
	write(t, c, Plugin, 2, epoch)
	proven(t, c, Plugin, n, 0, 4)
	b := c.tenant.NewBatch()
	b.Delete(c.tables[Plugin], segmentKey(4))
	must(t, b.Commit())
	if found := mend(t, c, true); len(found) != 1 || found[0].IsMended {
		t.Errorf("with a sound head: %v", found)
	}

	changeHead(t, c, Plugin, func(h []byte) []byte { return h[:1] })
	mend(t, c, false)
	if h, err := c.head(Plugin); err != nil || h.seq != 4 {
		t.Errorf("the log goes on after row %d (%v), so a signed number would be used again", h.seq, err)
	}
}
