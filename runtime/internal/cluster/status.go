package cluster

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/tenon-gateway/tenon/storage"
)

// Status is the cluster as one member sees it.
type Status struct {
	Member  string         `json:"node"`
	Members []MemberStatus `json:"nodes"`
	Shards  []ShardStatus  `json:"shards"`
	// Problem says why the member cannot serve.
	Problem string `json:"problem,omitempty"`
}

// MemberStatus describes a member.
type MemberStatus struct {
	Name string `json:"name"`
	URL  string `json:"url"`
	// State is ready, joining (it lacks a lease, or something that it should hold), leaving or silent.
	State  string `json:"state"`
	Shards int    `json:"shards"`
	// Lag is how many messages of all logs it has yet to apply.
	Lag uint64 `json:"lag"`
	// ReplicaBytes is what its replicas store, of the ReplicaBytesDue that they should.
	ReplicaBytes    uint64 `json:"replica_bytes"`
	ReplicaBytesDue uint64 `json:"replica_bytes_due"`
	// WaitingFor names the streams and copies that are not current, with commas between them.
	WaitingFor string `json:"waiting_for,omitempty"`
}

// ShardStatus describes a shard. The last is the control shard, which has no owner.
type ShardStatus struct {
	Shard   string `json:"shard"`
	Owner   string `json:"owner"`
	Epoch   uint64 `json:"epoch"`
	Seq     uint64 `json:"seq"`
	Lag     uint64 `json:"lag"` // of this member's copy
	Problem string `json:"problem,omitempty"`
}

// Status describes the cluster.
func (m *Member) Status() Status {
	status, members := Status{Member: m.name}, m.listed()
	if err := m.Err(); err != nil {
		status.Problem = err.Error()
	}
	for _, peer := range members {
		h := m.holdingOf(peer)
		status.Members = append(status.Members, MemberStatus{Name: peer.Name, URL: peer.URL, State: peer.state(h),
			ReplicaBytes: h.Held, ReplicaBytesDue: h.Due, WaitingFor: strings.Join(h.Lacks, ", ")})
	}
	for i, s := range m.all() {
		p := s.position()
		shard := ShardStatus{Shard: shardLabel(i), Epoch: p.Epoch, Seq: max(p.Seq, m.roster.furthest(i))}
		shard.Lag = shard.Seq - p.Seq
		if problem := s.problem.Load(); problem != nil {
			shard.Problem = *problem
		}
		for j, peer := range members {
			if peer.Applied == nil { // it has not been heard
				continue
			}
			status.Members[j].Lag += shard.Seq - min(shard.Seq, peer.Applied[i])
			if i != storage.ControlShard && p.Owner != "" && peer.Session == p.Owner {
				shard.Owner = peer.Name
				status.Members[j].Shards++
			}
		}
		status.Shards = append(status.Shards, shard)
	}
	return status
}

// listed returns the members to show: with embedded servers, every voter and nobody who has been removed.
func (m *Member) listed() []*announcement {
	all := m.roster.list()
	if m.server == nil {
		return all
	}
	known, latest := m.register(), map[voterID]*announcement{}
	for _, peer := range all { // only one process at a time has an address
		if id := voterOf(peer.Name); latest[id] == nil || latest[id].heardAt < peer.heardAt {
			latest[id] = peer
		}
	}
	// A process that was killed is heard for a while yet, and its successor may have an empty disk.
	if routes, err := m.server.Routez(nil); err == nil {
		for id, peer := range latest {
			if peer.Process != m.roster.process && !slices.ContainsFunc(routes.Routes, func(r *server.RouteInfo) bool {
				return r.RemoteID == peer.Server || peer.Server == "" && voterOfServer(r.RemoteName) == id
			}) {
				gone := *peer
				gone.heardAt, latest[id] = 0, &gone
			}
		}
	}
	voters := m.voters(known)
	maps.DeleteFunc(latest, func(id voterID, _ *announcement) bool { return known[id].Removed && voters[id] == "" })
	for id, name := range voters {
		if latest[id] == nil {
			latest[id] = &announcement{Name: name}
		}
	}
	return slices.SortedFunc(maps.Values(latest), func(a, b *announcement) int { return cmp.Compare(a.Name, b.Name) })
}

func (a *announcement) state(h *holding) string {
	switch {
	case !a.isHeard():
		return "silent"
	case a.Leaving:
		return "leaving"
	case a.Ready && h.Whole:
		return "ready"
	}
	return "joining"
}
