package storage

// Txn buffers one event's writes, so that they commit together or not at all. It is not safe for
// concurrent use, and may be used again after Begin.
type Txn struct {
	// Always commits even if the event fails. It takes the event's audit rows and usage.
	Always Batch
	// OnSuccess commits only with the event's writes.
	OnSuccess Batch

	views   []*View // the first open are in use; the rest are kept for reuse
	open    int
	bytes   int64
	entries int
	hold    bool
	guard   Guard
	err     error // a failed read, after which the event must not commit
}

// Begin starts a transaction on a tenant's data.
func (x *Txn) Begin(t *Tenant) {
	x.Always.store, x.Always.owner, x.Always.epoch = t.store, t, t.store.Epoch()
	x.guard = nil
}

// Open returns the transaction's view of one of its tenant's spaces.
func (x *Txn) Open(s *Space) *View {
	if s.owner != x.Always.owner {
		panic("storage: a transaction opened another tenant's space")
	}
	for _, v := range x.views[:x.open] {
		if v.space == s {
			return v
		}
	}
	if x.open == len(x.views) {
		x.views = append(x.views, &View{txn: x})
	}
	v := x.views[x.open]
	v.space = s
	x.open++
	return v
}

// Hold makes End return a flush to wait for even if the event wrote nothing.
func (x *Txn) Hold() { x.hold = true }

// Buffered returns about how much memory the writes take.
func (x *Txn) Buffered() int64 {
	return x.bytes + int64(x.entries*entryOverhead+x.Always.size+x.OnSuccess.size)
}

// Err returns the storage failure, if any, that will keep the transaction from committing.
func (x *Txn) Err() error { return x.err }

// End submits Always, and the writes too if commit is set. It returns the flush that the event's
// result must wait for, or nil if there is none. After an error, the state spaces that the
// transaction opened must be dropped.
func (x *Txn) End(commit bool) (*Flush, error) {
	b := &x.Always
	kept := len(b.ops)
	if commit && x.err == nil {
		for _, v := range x.views[:x.open] {
			v.apply(b)
		}
		b.ops = append(b.ops, x.OnSuccess.ops...)
		b.size += x.OnSuccess.size
		b.usage.add(x.OnSuccess.usage)
	}
	if len(b.ops) > kept {
		b.guard, b.unguarded = x.guard, kept
	}
	wait, failed := x.hold || len(b.ops) > kept, x.err
	x.reset()
	if len(b.ops) == 0 && b.usage == (Usage{}) {
		return nil, failed
	}
	flush, err := b.submit(wait)
	switch {
	case err != nil:
		return nil, err
	case !wait:
		return nil, failed
	}
	return flush, failed
}

// Commit ends a transaction that belongs to no actor, and waits until it is durable.
func (x *Txn) Commit() error {
	flush, err := x.End(true)
	if err != nil {
		return err
	}
	return flush.Wait()
}

// Rollback drops the writes so far, and lets the transaction go on. Views must be opened again.
func (x *Txn) Rollback() {
	hold, err := x.hold, x.err
	x.reset()
	x.hold, x.err = hold, err
}

func (x *Txn) reset() {
	for _, v := range x.views[:x.open] {
		if len(v.changes) > 64 {
			v.changes = nil // a large map would make every later clear slow
		}
		clear(v.changes)
		v.space, v.cleared, v.doomed = nil, false, nil
	}
	clear(x.OnSuccess.ops)
	x.OnSuccess = Batch{ops: x.OnSuccess.ops[:0]}
	x.open, x.bytes, x.entries, x.hold, x.err = 0, 0, 0, false, nil
}
