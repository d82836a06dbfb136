package cluster

import (
	"context"
	"fmt"
	"slices"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/pause"
	"github.com/tenon-gateway/tenon/storage"
)

// No read of JetStream proves where a log ends: any replica answers a direct get, any replica of a
// stream without a leader answers for its state, and a leader that has been deposed goes on answering
// for many seconds. So this file takes the end from those who write.

// Sync implements storage.Cluster. It is too frequent for an append, so it rests on the lease: a
// member that is cut off loses that before the others can elect another leader of the log.
func (m *Member) Sync() error {
	ctx, cancel := context.WithTimeout(m.ctx, 2*attemptTime)
	defer cancel()
	err := persist(ctx, func(ctx context.Context) error {
		if m.started.Load() && !m.lease.isValid() {
			return errNoMajority
		}
		if err := m.control.sync(ctx); err != nil {
			return err
		}
		return m.control.catchUp(ctx, m.roster.furthest(storage.ControlShard))
	})
	if err != nil {
		return errNoMajority
	}
	return nil
}

func errStale(cause error) error {
	return fault.Unavailable.Wrap(cause, "this member cannot confirm that its copy is up to date: it needs a majority of the cluster, and an owner for every shard")
}

// ends is a position in each shard's log, and then in the control shard's.
type ends [storage.Shards + 1]uint64

// reachEnds gives every shard's copy each write that was acknowledged before the call, and returns the
// positions that it has confirmed. It appends to the control shard, which takes a majority. An owner
// that announces that record has spoken after the call began, and while it has its lease, it has all
// that its shard has acknowledged.
func (m *Member) reachEnds(ctx context.Context) (reached ends, err error) {
	if err := m.barrier(); err != nil {
		return reached, err
	}
	mark := m.control.position().Seq
	reached[storage.ControlShard] = mark
	// A member may have read the rest of its first such announcement before the mark, so the next counts.
	first := map[string]*announcement{}
	for waiting, began := slices.Clone(m.shards[:]), clock(); ; {
		for _, peer := range m.roster.list() {
			if peer.Applied[storage.ControlShard] < mark {
				continue
			}
			if first[peer.Process] == nil {
				first[peer.Process] = peer
			}
			waiting = slices.DeleteFunc(waiting, func(s *shard) bool {
				if peer == first[peer.Process] || !peer.serves(s) {
					return false
				}
				reached[s.number] = peer.Applied[s.number]
				return true
			})
		}
		if len(waiting) == 0 {
			break
		}
		if since(began) > commitTime || !pause.For(ctx, retryPause/5) {
			return reached, fmt.Errorf("no owner of %s answers", waiting[0].log.name)
		}
	}
	for _, s := range m.shards {
		if err := s.catchUp(ctx, reached[s.number]); err != nil {
			return reached, err
		}
	}
	return reached, nil
}

// barrier returns once the copy of the control shard is as new as any was at the call.
func (m *Member) barrier() error {
	_ = m.control.sync(m.ctx) // a copy that is behind the start of the log cannot append
	return m.Decide(func() ([]storage.Write, error) { return nil, nil })
}

// serves reports whether the member held the shard under its lease when it spoke. Where an earlier
// version does not say so, this member's copy does, if it has come as far.
func (a *announcement) serves(s *shard) bool {
	if a.Serving != nil {
		return slices.Contains(a.Serving, s.number)
	}
	p := s.position()
	return a.Ready && p.Owner == a.Session && p.Seq >= a.Applied[s.number]
}
