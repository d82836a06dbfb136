package cluster

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"slices"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
)

// voterID is how JetStream knows a member. It stores no names.
type voterID string

// voterOf returns the ID of the member with this name.
func voterOf(name string) voterID { return voterOfServer(serverName(name)) }

// voterOfServer derives an ID as the NATS server does, which exports only its own.
func voterOfServer(name string) voterID {
	const digits = "0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz"
	sum := sha256.Sum256([]byte(name))
	id := sum[:8]
	for i, b := range id {
		id[i] = digits[int(b)%len(digits)]
	}
	return voterID(id)
}

// survey is what the embedded servers say of themselves. A leader's view of its followers would not
// do: Raft calls one current as soon as it has a snapshot's header, before the messages are copied.
type survey struct {
	answered []voterID
	complete bool // every member that is heard has answered
	// leader leads the group of all members, which assigns the replicas. It is empty if there is none.
	leader  voterID
	voters  []voterID // as the leader has them
	streams map[string]*placement
}

// placement is where a stream's replicas are.
type placement struct {
	leader  voterID
	wanted  []voterID // those that are to have a replica, if there is a leader to say
	holders []voterID // those, and any that have one to give up
	moving  bool
	stored  map[voterID]server.StreamState
}

// survey asks every server, and waits for those of the members that are heard.
func (m *Member) survey(ctx context.Context) *survey {
	awaited := []voterID{voterOf(m.name)}
	for _, peer := range m.roster.list() {
		if peer.isHeard() {
			awaited = append(awaited, voterOf(peer.Name))
		}
	}
	s := &survey{streams: map[string]*placement{}}
	gather(ctx, m.server.system, "$SYS.REQ.SERVER.PING.JSZ", server.JSzOptions{Account: server.DEFAULT_GLOBAL_ACCOUNT, Streams: true},
		func(answer server.ServerAPIJszResponse) bool {
			if answer.Server != nil && answer.Data != nil {
				from := voterOfServer(answer.Server.Name)
				awaited = slices.DeleteFunc(awaited, func(id voterID) bool { return id == from })
				s.add(from, answer.Data)
			}
			s.complete = len(awaited) == 0
			return !s.complete
		})
	return s
}

// gather sends a request that many answer, and passes on the answers while more are wanted and come in time.
func gather[T any](ctx context.Context, nc *nats.Conn, subject string, request any, take func(T) (wantsMore bool)) {
	answers, err := nc.SubscribeSync(nc.NewInbox())
	if err != nil {
		return
	}
	defer func() { _ = answers.Unsubscribe() }()
	body, _ := json.Marshal(request) // nothing in it can fail
	if nc.PublishRequest(subject, answers.Subject, body) != nil {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, attemptTime)
	defer cancel()
	for {
		msg, err := answers.NextMsgWithContext(ctx)
		var answer T
		if err != nil || json.Unmarshal(msg.Data, &answer) == nil && !take(answer) {
			return
		}
	}
}

func (s *survey) add(from voterID, info *server.JSInfo) {
	if info.Disabled || info.Meta == nil {
		return
	}
	s.answered = append(s.answered, from)
	if voterID(info.Meta.Peer) == from {
		s.leader, s.voters = from, groupOf(from, &server.ClusterInfo{Replicas: info.Meta.Replicas})
	}
	for _, account := range info.AccountDetails {
		for _, stream := range account.Streams {
			p := s.streams[stream.Name]
			if p == nil {
				p = &placement{stored: map[voterID]server.StreamState{}}
				s.streams[stream.Name] = p
			}
			p.add(from, stream)
		}
	}
}

func (p *placement) add(from voterID, stream server.StreamDetail) {
	group := stream.Cluster
	if group == nil || group.RaftGroup == "" { // it has files, but has yet to join the stream's group
		return
	}
	p.stored[from] = stream.State
	// One that has been cut off believes for a while that it leads.
	leads := group.LeaderSince != nil && slices.ContainsFunc(group.Replicas, func(peer *server.PeerInfo) bool { return peer.Active > 0 && peer.Active < leaseTime })
	switch {
	case leads && (p.leader == "" || stream.State.LastSeq >= p.stored[p.leader].LastSeq):
		p.leader, p.holders, p.moving = from, groupOf(from, group), group.Desired != nil
		if p.wanted = p.holders; p.moving && len(group.Desired.Replicas) > 0 {
			p.wanted = nil
			for _, peer := range group.Desired.Replicas {
				p.wanted = append(p.wanted, voterID(peer.Peer))
			}
		}
	case p.leader == "":
		p.holders = sortedSet(append(p.holders, groupOf(from, group)...))
	}
}

func groupOf(speaker voterID, group *server.ClusterInfo) []voterID {
	ids := []voterID{speaker}
	for _, peer := range group.Replicas {
		ids = append(ids, voterID(peer.Peer))
	}
	if group.Desired != nil {
		for _, peer := range group.Desired.Replicas {
			ids = append(ids, voterID(peer.Peer))
		}
	}
	return sortedSet(ids)
}

func sortedSet(ids []voterID) []voterID {
	slices.Sort(ids)
	return slices.Compact(ids)
}

// heldBy names the streams of which a member has a replica.
func (s *survey) heldBy(id voterID) (names []string) {
	for name, stream := range s.streams {
		if slices.Contains(stream.holders, id) {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return names
}

// due returns what a replica should store. It is certain unless a replica that may have more is silent.
func (p *placement) due() (state server.StreamState, certain bool) {
	if p.leader != "" {
		return p.stored[p.leader], true
	}
	certain = len(p.holders) >= replicas
	for _, id := range p.holders {
		stored, answered := p.stored[id]
		if certain = certain && answered; stored.LastSeq >= state.LastSeq {
			state = stored
		}
	}
	return state, certain
}

// isWhole reports whether a replica exists, and has no fewer messages than the others that end where it does.
func (p *placement) isWhole(id voterID) bool {
	own, exists := p.stored[id]
	short := false
	for other, theirs := range p.stored {
		if other != id && theirs.LastSeq == own.LastSeq {
			if theirs.Msgs <= own.Msgs {
				return exists
			}
			short = true
		}
	}
	return exists && !short
}
