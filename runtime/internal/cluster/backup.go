package cluster

import (
	"context"
	"encoding/json"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/pause"
	"github.com/tenon-gateway/tenon/storage"
)

// cutTries bounds the search for a moment at which no change is in one of its two logs alone.
const cutTries = 20

// Pin returns a snapshot of all shards with every write that was acknowledged before the call. It
// must be closed.
func (m *Member) Pin(ctx context.Context) (*storage.Snapshot, error) {
	reached, err := m.reachEnds(ctx)
	if err != nil {
		return nil, errStale(err)
	}
	for tries, began := 1, clock(); ; tries++ {
		err := m.finishIntents()
		var at *storage.Snapshot
		if err == nil {
			at, err = m.config.Replica.Snapshot()
		}
		if err == nil {
			var agreed bool
			if agreed, err = m.inspect(at, reached); err == nil && (agreed || tries >= cutTries) {
				return at, nil
			}
			at.Close()
		}
		if err != nil && since(began) > commitTime || !pause.For(ctx, retryPause) {
			return nil, errStale(err)
		}
		for _, s := range m.all() {
			if !s.isHeld() {
				_ = s.sync(ctx) // it only makes the next try more likely to agree
			}
		}
	}
}

// finishIntents does what a failed owner left. Any member may: decide sees to it that each applies once.
func (m *Member) finishIntents() error {
	all := make([]int, storage.Shards)
	for i := range all {
		all[i] = i
	}
	if left, err := m.unfinished(all, nil); err != nil || len(left) == 0 {
		return err
	}
	return m.Decide(func() ([]storage.Write, error) { return m.unfinished(all, nil) })
}

// inspect fails if a copy is being replaced or is short of least, and reports whether the control shard
// has had just the intents that the others hold.
func (m *Member) inspect(at *storage.Snapshot, least ends) (agreed bool, err error) {
	get := func(key string) []byte {
		value, _, failed := m.config.Replica.GetAt(at, key)
		if failed != nil {
			err = failed
		}
		return value
	}
	agreed = true
	for _, s := range m.all() {
		var p position
		if (json.Unmarshal(get(s.positionWrite(position{}).Key), &p) != nil || p.Seq < least[s.number]) && err == nil {
			err = fault.Unavailable.Errorf("the copy of %s is not whole", s.log.name)
		}
		intent := get(intentKey(s.number))
		agreed = agreed && string(intent[:min(8, len(intent))]) == string(get(doneKey(s.number)))
	}
	return agreed, err
}
