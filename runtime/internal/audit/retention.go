package audit

import (
	"context"
	"errors"
	"fmt"
	"time"
)

// How long each class of log keeps a row.
const (
	day           = 24 * time.Hour
	forensicLong  = 365 * day
	forensicShort = 90 * day
	operational   = 30 * day
	transient     = 7 * day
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

// maintainStep signs the head, and deletes some of the rows from before cutoff.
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
	cut, err := c.sweep(b, l, last.Checkpoint, s, now, func(_ int64, newest int64) bool { return newest < cutoff })
	if err != nil || cut.rows == 0 {
		return false, err
	}
	return cut.more, b.Commit()
}
