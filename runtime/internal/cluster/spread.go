package cluster

import (
	"slices"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/pause"
	"github.com/tenon-gateway/tenon/storage"
)

// CheckFollowKeys fails if a running member would not notice a change of the gateway's keys.
func (m *Member) CheckFollowKeys() error {
	if peer := m.roster.find(func(peer *announcement) bool { return !peer.FollowsKeys }); peer != nil {
		return fault.Conflict.Errorf("member %s runs a version that cannot change keys while it serves: upgrade it first", peer.Name)
	}
	return nil
}

// AwaitControl returns once each member has acted on all that this one has of the control shard, or
// serves nothing: it says so, or has been silent for longer than a lease lasts.
func (m *Member) AwaitControl() error {
	mark := m.control.position().Seq
	// A member announces a position before its host has heard of the change, so the next announcement counts.
	first := map[string]*announcement{}
	for began := clock(); ; {
		waiting := slices.DeleteFunc(m.roster.list(), func(peer *announcement) bool {
			if first[peer.Process] == nil && peer.Applied[storage.ControlShard] >= mark {
				first[peer.Process] = peer
			}
			hasActed := first[peer.Process] != nil && first[peer.Process] != peer
			isIdle := !peer.Ready && len(peer.Serving) == 0 && peer.heardAt > began
			return hasActed || isIdle || peer.Process == m.roster.process || since(peer.heardAt) > leaseTime+leaseMargin
		})
		if len(waiting) == 0 {
			return nil
		}
		if since(began) > commitTime || !pause.For(m.ctx, retryPause/5) {
			return fault.Unavailable.Errorf("the change is stored, but member %s has not confirmed it", waiting[0].Name)
		}
	}
}
