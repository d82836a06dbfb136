package audit

import (
	"time"

	"github.com/tenon-gateway/tenon/storage"
)

// Cause is why rows go before their time.
type Cause string

// The causes.
const (
	OverLimit Cause = "max-invocation-log"
	DiskShort Cause = "disk"
)

// trimNotice is how long one log_trimmed row speaks for the trims that follow with the same cause.
const trimNotice = day

// Trim deletes some of the invocation log's oldest rows, if it has more than keep bytes, and reports
// whether it still has. The anchor, and any row that says so, are in the same commit.
func (c *Chains) Trim(keep int64, why Cause, s Signer, now time.Time) (more bool, err error) {
	defer signing.lock(c.tenant.ID())()
	b := c.tenant.NewBatch()
	size, err := c.tables[Invocation].Size()
	if err != nil || size.Bytes <= keep {
		return false, err
	}
	last, _, err := c.putHead(b, Invocation, s, now)
	if err != nil {
		return false, err
	}
	cut, err := c.sweep(b, Invocation, last.Checkpoint, s, now, func(deleted, _ int64) bool { return size.Bytes-deleted > keep })
	if err != nil || cut.rows == 0 {
		return false, err
	}
	if err := c.noteTrim(b, why, cut.through, now); err != nil {
		return false, err
	}
	return size.Bytes-cut.bytes > keep, b.Commit()
}

func (c *Chains) noteTrim(b *storage.Batch, why Cause, through int64, now time.Time) error {
	notices := c.tenant.Table("trimmed")
	var until int64
	if _, err := notices.GetJSON(string(why), &until); err != nil || now.Unix() < until {
		return err
	}
	until = now.Add(trimNotice).Unix()
	b.PutJSON(notices, string(why), until, 0)
	c.add(b, LogTrimmed, Actor{DID: Gateway}, now, 0, []Field{String("cause", string(why)), String("log", Invocation.String()), Int("through", through)})
	return nil
}
