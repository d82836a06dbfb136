package audit

import (
	"encoding/hex"
	"fmt"
	"strconv"
	"time"

	"github.com/tenon-gateway/tenon/internal/chain"
	"github.com/tenon-gateway/tenon/storage"
)

// Finding is a log whose head does not fit its rows.
type Finding struct {
	Log Log
	// IsMended says that the log has a new head, and the admin log a row that records this.
	IsMended bool
	Detail   string
}

// Mend gives a new head to each log whose head is not that of its last row, and records the break.
// Unless isAlone says that nothing else adds rows meanwhile, it looks only at heads that are so damaged
// that their logs take no rows.
func (c *Chains) Mend(isAlone bool, now time.Time) (findings []Finding, err error) {
	defer signing.lock(c.tenant.ID())()
	for l := range logCount { // the admin log comes first, and takes the others' records
		b := c.tenant.NewBatch()
		stored, _, err := c.tables[l].Get(storage.JournalHead)
		if err != nil {
			return findings, err
		}
		found, unusable := parseHead(stored)
		if unusable == nil && !isAlone {
			continue
		}
		end, isSure, err := c.end(l)
		switch {
		case err != nil:
			return findings, err
		case unusable == nil && found == end && isSure:
			continue
		// A head that has the last row's hash is wrong only in its number. With another, rows may be lost.
		case unusable == nil && (!isSure && found.seq >= end.seq || found.seq > end.seq && found.hash != end.hash):
			findings = append(findings, Finding{l, false, fmt.Sprintf("its head is at row %d, and its last rows are missing or unreadable", found.seq)})
			continue
		}
		b.Put(c.tables[l], storage.JournalHead, end.encode(), 0)
		c.Add(b, LogMended, Actor{DID: Gateway}, now, String("log", l.String()), Int("resumed_after", end.seq),
			String("damaged_head", hex.EncodeToString(stored[:min(len(stored), 64)])))
		if err := b.Commit(); err != nil {
			return findings, err
		}
		findings = append(findings, Finding{l, true, fmt.Sprintf("its head was damaged, and it now goes on after row %d", end.seq)})
	}
	return findings, nil
}

// end returns the newest row that a log is known to have had. isSure says that the row is there, or
// has expired, and that its hash is known.
func (c *Chains) end(l Log) (end head, isSure bool, err error) {
	var points [2]head
	for i, kind := range []chain.Kind{chain.Anchor, chain.Head} {
		s, err := c.stored(l, kind)
		if err != nil {
			return end, false, err
		}
		points[i].seq = s.Seq
		hash, _ := hex.DecodeString(s.Hash) // a damaged one gives a break that checks show
		copy(points[i].hash[:], hash)
	}
	anchor, signed := points[0], points[1]
	last, err := c.lastSegment(l, max(signed.seq-1, 0))
	if err != nil || last == "" {
		return signed, signed == anchor, err
	}
	end.seq, _ = strconv.ParseInt(last, 16, 64)
	value, _, err := c.tables[l].Get(last)
	if err != nil {
		return end, false, err
	}
	rows, _, damage := readSegment(c.tenant.ID(), storage.Record{Key: last, Value: value})
	if damage == nil {
		hash, _ := hex.DecodeString(rows[len(rows)-1].Hash())
		copy(end.hash[:], hash)
	} else if end.seq == signed.seq {
		end = signed
	}
	return end, damage == nil, nil
}

// lastSegment returns the key of the last segment that ends after seq, or "".
func (c *Chains) lastSegment(l Log, seq int64) (last string, err error) {
	const page = 1024
	for after := segmentKey(seq); ; {
		keys, err := c.tables[l].Keys("", after, page)
		for _, r := range keys {
			if after = r.Key; r.Key != storage.JournalHead {
				last = r.Key
			}
		}
		if len(keys) < page {
			return last, err
		}
	}
}
