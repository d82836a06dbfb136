package audit

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/tenon-gateway/tenon/internal/chain"
	"github.com/tenon-gateway/tenon/storage"
)

// How long each class of log keeps a row.
const (
	day           = 24 * time.Hour
	forensicLong  = 365 * day
	forensicShort = 90 * day
	operational   = 30 * day
	transient     = 7 * day
)

// One step of a sweep ends with the segment that reaches either bound.
const (
	sweepRows  = 2048
	sweepBytes = 4 << 20
)

// Retention gives each log its class. The zero value has the defaults.
type Retention struct{ transientInvocations bool }

// ParseRetention takes the class of the invocation log: "operational", which "" means, or "transient".
func ParseRetention(invocationClass string) (Retention, error) {
	switch invocationClass {
	case "", "operational":
		return Retention{}, nil
	case "transient":
		return Retention{transientInvocations: true}, nil
	}
	return Retention{}, fmt.Errorf("the invocation log's retention is %.40q: want operational (30 days) or transient (7 days)", invocationClass)
}

func (r Retention) of(l Log) time.Duration {
	switch {
	case l == Admin || l == Safety:
		return forensicLong
	case l != Invocation:
		return forensicShort
	case r.transientInvocations:
		return transient
	}
	return operational
}

// Maintain stores a checkpoint of each head that has moved, and deletes the rows that have expired.
// A log that is damaged is left as it is and reported, and the others are still served.
func (c *Chains) Maintain(ctx context.Context, r Retention, s Signer, now time.Time) error {
	var failures []error
	for l := range logCount {
		for more := true; more; {
			err := ctx.Err()
			if err != nil {
				return err
			}
			if more, err = c.maintainStep(l, now.Add(-r.of(l)).Unix(), s, now); err != nil {
				failures, more = append(failures, fmt.Errorf("maintain the %s log: %w", l, err)), false
			}
		}
	}
	return errors.Join(failures...)
}

// maintainStep deletes some of the rows from before cutoff, in one commit with the anchor that
// stands for them.
func (c *Chains) maintainStep(l Log, cutoff int64, s Signer, now time.Time) (more bool, err error) {
	defer signing.lock(c.tenant.ID())()
	b := c.tenant.NewBatch()
	if h, err := c.head(l); err != nil || h.seq == 0 {
		return false, err
	}
	last, err := c.signHead(l, s, now)
	if err != nil {
		return false, err
	}
	old, err := c.stored(l, chain.Anchor)
	if err != nil {
		return false, err
	}
	anchor := last.Checkpoint
	anchor.Kind, anchor.Seq, anchor.Hash, anchor.SignedAt = chain.Anchor, old.Seq, old.Hash, now.Unix()
	if more, err = c.expire(b, l, &anchor, last.Checkpoint, cutoff); err != nil || anchor.Seq == old.Seq {
		return false, err
	}
	_, err = c.commitSigned(b, l, anchor, s)
	return more, err
}

// expire adds to b the deletion of the segments after anchor whose rows are all from before cutoff,
// and moves anchor past them. It follows their hashes, so that a sweep hides no damage.
func (c *Chains) expire(b *storage.Batch, l Log, anchor *chain.Checkpoint, last chain.Checkpoint, cutoff int64) (more bool, err error) {
	for start, size := anchor.Seq, 0; anchor.Seq < last.Seq; {
		if anchor.Seq-start >= sweepRows || size >= sweepBytes {
			return true, nil
		}
		rows, first, err := c.segmentAfter(l, anchor.Seq)
		if err != nil {
			return false, err
		}
		if first != anchor.Seq+1 {
			return false, fmt.Errorf("row %d is missing", anchor.Seq+1)
		}
		hash, expired := anchor.Hash, true
		for i, row := range rows {
			if row.PrevAuditHash != hash {
				return false, fmt.Errorf("row %d does not follow from the one before", first+int64(i))
			}
			hash, size, expired = row.Hash(), size+len(row.PayloadJSON), expired && row.EventAt < cutoff
		}
		if !expired {
			return false, nil
		}
		anchor.Seq, anchor.Hash = anchor.Seq+int64(len(rows)), hash
		b.Delete(c.tables[l], segmentKey(anchor.Seq))
	}
	if anchor.Hash != last.Hash {
		return false, fmt.Errorf("row %d does not match its checkpoint", anchor.Seq)
	}
	return false, nil
}
