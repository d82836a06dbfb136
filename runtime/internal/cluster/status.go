package cluster

import "github.com/tenon-gateway/tenon/storage"

// Status is the cluster as one member sees it.
type Status struct {
	Member  string         `json:"node"`
	Members []MemberStatus `json:"nodes"`
	Shards  []ShardStatus  `json:"shards"`
}

// MemberStatus describes a member.
type MemberStatus struct {
	Name string `json:"name"`
	URL  string `json:"url"`
	// State is ready, joining (it lacks a lease or a copy), leaving or silent.
	State  string `json:"state"`
	Shards int    `json:"shards"`
	// Lag is how many messages of all logs it has yet to apply.
	Lag uint64 `json:"lag"`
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
	status, members := Status{Member: m.name}, m.roster.list()
	for _, peer := range members {
		status.Members = append(status.Members, MemberStatus{Name: peer.Name, URL: peer.URL, State: peer.state()})
	}
	for i, s := range m.all() {
		p := s.position()
		shard := ShardStatus{Shard: s.log.name[len("tenon-"):], Epoch: p.Epoch, Seq: max(p.Seq, m.roster.furthest(i))}
		shard.Lag = shard.Seq - p.Seq
		if problem := s.problem.Load(); problem != nil {
			shard.Problem = *problem
		}
		for j, peer := range members {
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

func (a *announcement) state() string {
	switch {
	case !a.isHeard():
		return "silent"
	case a.Leaving:
		return "leaving"
	case a.Ready:
		return "ready"
	}
	return "joining"
}
