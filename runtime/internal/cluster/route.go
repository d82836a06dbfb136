package cluster

import (
	"context"
	"time"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/pause"
)

// outageWait is how long a request waits for a shard whose owner has failed.
const outageWait = time.Second

var (
	errNoMajority = fault.Unavailable.Errorf("this member cannot reach a majority of the cluster")
	errBarred     = fault.Unavailable.Errorf("this member's settings are no longer the cluster's")
)

// Enter admits a request to a shard that this member serves. It must be followed by Exit.
func (m *Member) Enter(shard int) bool {
	s := m.shards[shard]
	s.requests.Add(1)
	if s.open.Load() && m.Holds(shard) && !m.isBehind() {
		return true
	}
	s.requests.Add(-1)
	return false
}

// Holds reports whether no other member can be serving the shard. What outlasts its request asks again.
func (m *Member) Holds(shard int) bool {
	session := m.shards[shard].session.Load()
	return session != nil && m.lease.isValid() && *session == m.lease.current()
}

// Exit ends a request that has entered.
func (m *Member) Exit(shard int) { m.shards[shard].requests.Add(-1) }

// Route enters a shard and returns "", or names the peer to forward to. It waits through a
// handover, and returns fault.Unavailable in an outage.
func (m *Member) Route(ctx context.Context, shard int) (peer string, err error) {
	for began := clock(); !m.Enter(shard); {
		owner := m.shards[shard].position().Owner
		peer := m.roster.withSession(owner)
		if peer != nil && peer.Process != m.roster.process && !m.isBehind() {
			return peer.Process, nil
		}
		patience := outageWait
		if m.lease.isValid() && !m.isBehind() && (owner == "" || peer != nil) && m.shards[shard].problem.Load() == nil {
			patience = m.config.DrainTime + commitTime
		}
		if since(began) > patience || !pause.For(ctx, 5*time.Millisecond) {
			if err := m.Err(); err != nil {
				return "", err
			}
			return "", fault.Unavailable.Errorf("the tenant's shard has no owner at the moment; the request has not run")
		}
	}
	return "", nil
}

// Err says why the member cannot serve, or is nil.
func (m *Member) Err() error {
	switch {
	case m.barred.Load():
		return errBarred
	case !m.lease.isValid():
		return errNoMajority
	case m.isBehind():
		return fault.Unavailable.Errorf("this member is behind the rest of the cluster")
	}
	return nil
}

// Ready is Err, and also fails until the member has caught up, and while any shard is without an owner
// that it hears.
func (m *Member) Ready() error {
	if err := m.Err(); err != nil {
		return err
	}
	if m.removed.Load() {
		return fault.Unavailable.Errorf("this member has been removed from its cluster")
	}
	if !m.ownHolding().joined {
		return fault.Unavailable.Errorf("this member is still copying the cluster's data")
	}
	for _, s := range m.shards {
		if m.roster.withSession(s.position().Owner) == nil {
			return fault.Unavailable.Errorf("shard %d has no owner at the moment", s.number)
		}
	}
	return nil
}
