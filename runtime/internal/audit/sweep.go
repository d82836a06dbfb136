package audit

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"time"

	"github.com/tenon-gateway/tenon/internal/chain"
	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/storage"
)

// One step of a sweep ends with the segment that reaches any of these, so that it is brief and other
// tenants' writes wait behind few deletes.
const (
	sweepSegments = 1024
	sweepRows     = 8192
	sweepBytes    = 4 << 20
)

// errSwept ends a walk.
var errSwept = errors.New("the step is over")

// cut is what a step of a sweep deletes.
type cut struct {
	rows, bytes int64
	through     int64 // the last row
	more        bool  // the step has ended at one of its bounds
}

// droppedKey returns the key of the last segment under an anchor, or "".
func droppedKey(anchorSeq int64) string {
	if anchorSeq == 0 {
		return ""
	}
	return segmentKey(anchorSeq)
}

// sweep puts into b the deletion of a log's oldest segments, up to the checkpoint last, and the anchor
// that stands for them. It goes on while isDue agrees, which gets the bytes deleted so far and the time of
// the next segment's newest row. The caller holds the signing lock.
func (c *Chains) sweep(b *storage.Batch, l Log, last chain.Checkpoint, s Signer, now time.Time, isDue func(deleted, newest int64) bool) (done cut, err error) {
	old, err := c.stored(l, chain.Anchor)
	if err != nil || old.Seq >= last.Seq {
		return done, err
	}
	f := follower{tenant: c.tenant.ID(), at: head{seq: old.Seq}}
	hash, _ := hex.DecodeString(old.Hash) // a damaged one fits no row
	copy(f.at.hash[:], hash)
	end, after, segments := f.at, droppedKey(old.Seq), 0
	err = c.eachSegment(l, old.Seq, func(segment storage.Record) error {
		newest, err := f.follow(segment)
		if err != nil {
			return err
		}
		if f.at.seq >= last.Seq && (f.at.seq > last.Seq || hex.EncodeToString(f.at.hash[:]) != last.Hash) {
			return fmt.Errorf("row %d does not match its checkpoint", last.Seq)
		}
		if !isDue(done.bytes, newest) {
			return errSwept
		}
		b.Drop(c.tables[l], after, segment)
		end, after, segments = f.at, segment.Key, segments+1
		done.bytes += int64(len("audit::") + len(l.String()) + len(segment.Key) + len(segment.Value))
		done.more = segments == sweepSegments || end.seq-old.Seq >= sweepRows || f.unpacked >= sweepBytes
		if done.more || end.seq == last.Seq {
			return errSwept
		}
		return nil
	})
	if err == nil {
		err = fmt.Errorf("row %d is missing", f.at.seq+1)
	}
	if !errors.Is(err, errSwept) {
		return cut{}, err
	}
	if done.rows, done.through = end.seq-old.Seq, end.seq; done.rows == 0 {
		return done, nil
	}
	anchor := last
	anchor.Kind, anchor.Seq, anchor.Hash, anchor.SignedAt = chain.Anchor, end.seq, hex.EncodeToString(end.hash[:]), now.Unix()
	_, err = c.putSigned(b, l, anchor, s)
	return done, err
}

// eachSegment visits the segments that end after seq. Its pages grow, since most sweeps end at the first.
func (c *Chains) eachSegment(l Log, seq int64, visit func(storage.Record) error) error {
	for after, page := segmentKey(seq), 1; ; page = min(4*page, 64) {
		segments, err := c.tables[l].List("", after, page)
		if err != nil {
			return err
		}
		for _, segment := range segments {
			if after = segment.Key; after == storage.JournalHead {
				return nil
			}
			if err := visit(segment); err != nil {
				return err
			}
		}
		if len(segments) < page {
			return nil
		}
	}
}

// follower follows a chain's hashes, so that a sweep hides no damage. It hashes records as the sealer did,
// and builds no rows, so it costs a small part of what the events that made them did.
type follower struct {
	tenant   id.Tenant
	at       head
	unpacked int // bytes so far

	plain, hashed []byte
}

// follow moves past the next segment, and returns the time of its newest row.
func (f *follower) follow(segment storage.Record) (newest int64, err error) {
	u, err := unpack(segment, f.plain)
	if err != nil {
		return 0, fmt.Errorf("after row %d: %w", f.at.seq, err)
	}
	if u.first != f.at.seq+1 {
		return 0, fmt.Errorf("row %d is missing", f.at.seq+1)
	}
	f.plain, f.unpacked = u.plain, f.unpacked+len(u.plain)
	err = u.each(func(seq int64, record, prev []byte) error {
		if !bytes.Equal(prev, f.at.hash[:]) {
			return fmt.Errorf("row %d does not follow from the one before", seq)
		}
		f.hashed = appendHashed(f.hashed[:0], f.tenant, record, seq, prev)
		f.at, newest = head{seq, sha256.Sum256(f.hashed)}, max(newest, id.ULID(record[:ulidSize]).Time().Unix())
		return nil
	})
	return newest, err
}
