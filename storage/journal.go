package storage

import (
	"context"
	"encoding/binary"
	"hash/crc32"
	"sync/atomic"

	"github.com/tenon-gateway/tenon/storage/internal/lsm"
)

// JournalSize is the count of a journal's segments. It commits with the changes that it counts.
type JournalSize struct {
	Bytes int64
	// After is the key of the last segment that has been dropped.
	After string
	// IsExact is false if the journal has been changed by a release that keeps no count, or by a put of
	// its head. Bytes then lacks that change until [Table.Recount].
	IsExact bool
}

// tally is a JournalSize as stored, with the checksum of the head that it is true of:
//
//	checksum (4 bytes) | IsExact (1 byte) | Bytes (varint) | After
type tally struct {
	JournalSize
	headSum uint32
	epoch   uint64 // of its place in the cache
}

func (t *tally) encode() []byte {
	b := append(binary.BigEndian.AppendUint32(make([]byte, 0, 32), t.headSum), 0)
	if t.IsExact {
		b[4] = 1
	}
	return append(binary.AppendVarint(b, t.Bytes), t.After...)
}

// decodeTally returns what is known of a journal with this head.
func decodeTally(stored, head []byte) *tally {
	t := &tally{JournalSize: JournalSize{IsExact: stored == nil && head == nil}, headSum: crc32.ChecksumIEEE(head)}
	if len(stored) > 5 {
		if bytes, width := binary.Varint(stored[5:]); width > 0 {
			t.JournalSize = JournalSize{bytes, string(stored[5+width:]), stored[4] == 1 && binary.BigEndian.Uint32(stored) == t.headSum}
		}
	}
	return t
}

// tallyKey lies outside the journal's table, whose readers take each key but the head for a segment.
func (t *Tenant) tallyKey(journal string) string {
	return t.prefix + journalSizeName + ":" + journal[len(t.prefix):len(journal)-1]
}

func (t *Tenant) cachedTally(journal string) *atomic.Pointer[tally] {
	cache, found := t.tallies.Load(journal)
	if !found {
		cache, _ = t.tallies.LoadOrStore(journal, new(atomic.Pointer[tally]))
	}
	return cache.(*atomic.Pointer[tally])
}

func (t Table) readTally() (found *tally, err error) {
	err = t.view(func(v lsm.View) error {
		head, err := read(v, t.prefix+JournalHead)
		if err != nil {
			return err
		}
		stored, err := read(v, t.owner.tallyKey(t.prefix))
		found = decodeTally(stored.value, head.value)
		return err
	})
	return found, err
}

// Size returns the durable count of a journal. Only the first call reads the database.
func (t Table) Size() (JournalSize, error) {
	cache, epoch := t.owner.cachedTally(t.prefix), t.store.Epoch()
	old := cache.Load()
	if old != nil && old.epoch == epoch {
		return old.JournalSize, nil
	}
	found, err := t.At(nil).readTally()
	if err != nil {
		return JournalSize{}, err
	}
	found.epoch = epoch
	cache.CompareAndSwap(old, found) // unless the committer has put a newer one there
	return found.JournalSize, nil
}

// Recount makes a journal's count exact, while it takes writes. The journal has no segment up to the key
// after. Calls for one journal must not overlap.
func (t Table) Recount(ctx context.Context, after string) error {
	b := t.owner.NewBatch()
	at, err := t.store.Snapshot()
	if err != nil {
		return err
	}
	defer at.Close()
	old, err := t.At(at).readTally()
	if err != nil {
		return err
	}
	missing := -old.Bytes
	for last, left := t.prefix+after, 0; left == 0; {
		if err := ctx.Err(); err != nil {
			return err
		}
		left = walkEntries // a view must be brief
		err := t.At(at).view(func(v lsm.View) error {
			v.Scan(t.prefix, last, func(item lsm.Item) bool {
				if last = item.Key(); last != t.prefix+JournalHead {
					missing += t.owner.weigh(last, entry{present: true}) + item.Size()
				}
				left--
				return left > 0
			})
			return nil
		})
		if err != nil {
			return err
		}
	}
	b.add(op{kind: opRecount, owner: t.owner, key: t.prefix, prior: missing, entry: entry{value: []byte(after)}})
	return b.Commit()
}

// Drop deletes a journal's oldest segment, as it was read. after is the key of the one dropped before it.
func (b *Batch) Drop(journal Table, after string, segment Record) {
	key := journal.prefix + segment.Key
	b.add(op{kind: opDrop, owner: journal.owner, counted: journal.counted, key: key, journal: int32(len(journal.prefix)),
		prior: journal.owner.weigh(key, entry{value: segment.Value, present: true}), entry: entry{value: []byte(after)}})
}

// stagedTally is a journal's count while a group changes it.
type stagedTally struct {
	tally
	owner *Tenant
}

// tally must be called before the group extends the journal, whose head is given.
func (s *stage) tally(t *Tenant, journal string, head []byte) *stagedTally {
	staged, sum := s.tallies[journal], crc32.ChecksumIEEE(head)
	if staged == nil {
		known := t.cachedTally(journal).Load()
		if known == nil || known.epoch != t.store.Epoch() || known.headSum != sum {
			known = decodeTally(s.get(t.tallyKey(journal)).value, head)
		}
		staged = &stagedTally{*known, t}
		s.tallies[journal] = staged
	}
	return staged
}

// tallyOf is tally for a caller that has not read the head.
func (s *stage) tallyOf(t *Tenant, journal string) *stagedTally {
	if staged := s.tallies[journal]; staged != nil {
		return staged
	}
	return s.tally(t, journal, s.get(journal+JournalHead).value)
}

func (s *stage) drop(o *op) {
	t := s.tallyOf(o.owner, o.key[:o.journal])
	t.IsExact = t.IsExact && t.After == string(o.value) // or something else has deleted segments
	t.Bytes, t.After = t.Bytes-o.prior, o.key[o.journal:]
	s.write(o, o.key, entry{}, o.prior)
}

func (s *stage) recount(o *op) {
	t := s.tallyOf(o.owner, o.key)
	t.JournalSize = JournalSize{t.Bytes + o.prior, max(t.After, string(o.value)), true}
}
