package storage

import "errors"

// Guard says whether a batch may still be written. It is asked outside the store's locks.
type Guard interface{ Check() error }

// errAskAgain means that a guard's answer may be out of date.
var errAskAgain = errors.New("the guard is to be asked again")

// Guard has the batch refused, with g's error, unless g passes as it joins the queue.
func (b *Batch) Guard(g Guard) { b.guard = g }

// Guard is [Batch.Guard] for the transaction's writes, until it ends. Always is written either way.
func (x *Txn) Guard(g Guard) { x.guard = g }

// Check asks the transaction's guard, if it has one.
func (x *Txn) Check() error {
	if x.guard == nil {
		return nil
	}
	return x.guard.Check()
}

// Fence returns once every batch that a guard has passed until now is durable, or will ask its guard
// again. So after a change that guards see, and Fence, nothing is written that they would refuse.
func (s *Store) Fence() error {
	s.committer.fences.Add(1)
	return s.Flush()
}

// submitGuarded queues the batch, or if its guard refuses, only what is not guarded.
func (b *Batch) submitGuarded(urgent bool) (*Flush, error) {
	c := b.store.committer
	for b.guard != nil {
		b.fences = c.fences.Load()
		if refusal := b.guard.Check(); refusal != nil {
			clear(b.ops[b.unguarded:])
			if b.ops, b.guard = b.ops[:b.unguarded], nil; len(b.ops) > 0 {
				_, _ = c.submit(b, urgent) // the refusal is what matters
			}
			return nil, refusal
		}
		if flush, err := c.submit(b, urgent); !errors.Is(err, errAskAgain) {
			return flush, err
		}
	}
	return c.submit(b, urgent)
}
