package cluster

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/pause"
)

// Removal says how far the removal of a member has come.
type Removal struct {
	Done bool `json:"is_done"`
	// Step says in words what is going on.
	Step string `json:"step"`
	// Replicas is how many the member still has.
	Replicas int `json:"replicas"`
	// MissingBytes is what the other members' replicas have yet to copy.
	MissingBytes uint64 `json:"missing_bytes"`
}

// removal is one call of Remove.
type removal struct {
	*Member
	target  voterID
	name    string
	known   register
	voters  map[voterID]string
	servers *survey
}

// Remove takes the next step in removing a member, and is called until that is done. Each call starts
// from what the servers say, so any member can go on with a removal that was interrupted.
func (m *Member) Remove(ctx context.Context, name string) (Removal, error) {
	if m.server == nil {
		return Removal{}, fault.Conflict.Errorf("with --nats-url a member has no vote and no replicas, so just stop it; NATS's own tools remove a NATS server")
	}
	if err := m.barrier(); err != nil {
		return Removal{}, fault.Unavailable.Wrap(err, "this member cannot reach a majority of the cluster, which a removal needs")
	}
	r := &removal{Member: m, target: voterOf(name), name: name, known: m.register(), servers: m.survey(ctx)}
	r.voters = m.voters(r.known)
	if _, isID := r.voters[voterID(name)]; isID || r.known[voterID(name)].Removed {
		r.target = voterID(name)
	}
	if r.servers.leader != "" {
		own := r.voters
		r.voters = map[voterID]string{}
		for _, id := range r.servers.voters {
			r.voters[id] = cmp.Or(own[id], r.known[id].Name, string(id))
		}
	}
	_, votes := r.voters[r.target]
	switch {
	case !votes && r.known[r.target].Removed && len(r.voters) > 0:
		return Removal{Done: true, Step: "removed"}, nil
	case len(r.voters) == 0 || !r.servers.complete:
		return r.progress("waiting for the members to answer"), nil
	case !votes && !slices.ContainsFunc(m.roster.list(), func(peer *announcement) bool { return peer.Name == name }):
		return Removal{}, fault.NotFound.Errorf("the cluster has no member named %.80q; it has %s", name, strings.Join(slices.Sorted(maps.Values(r.voters)), ", "))
	}
	return r.next(ctx)
}

// next refuses a removal only if no vote is still to come, since status may show a new member as ready
// a moment before it has one.
func (r *removal) next(ctx context.Context) (Removal, error) {
	refusal := r.check()
	if refusal == nil {
		return r.step(ctx)
	}
	for _, peer := range r.roster.list() {
		id := voterOf(peer.Name)
		if _, votes := r.voters[id]; !votes && id != r.target && peer.isHeard() && !peer.Leaving && !r.known[id].Removed {
			return r.progress("waiting for " + peer.Name + " to get its vote"), nil
		}
	}
	return Removal{}, refusal
}

func (r *removal) progress(step string) Removal {
	p := Removal{Step: step, Replicas: len(r.servers.heldBy(r.target))}
	for _, stream := range r.servers.streams {
		due, _ := stream.due()
		for _, id := range r.running(stream.holders) {
			if own := stream.stored[id]; own.LastSeq < due.LastSeq {
				p.MissingBytes += due.Bytes - min(own.Bytes, due.Bytes)
			}
		}
	}
	return p
}

// running returns those of ids that have answered, other than the target.
func (r *removal) running(ids []voterID) []voterID {
	return slices.DeleteFunc(slices.Clone(ids), func(id voterID) bool { return id == r.target || !slices.Contains(r.servers.answered, id) })
}

// staying returns the voters that are left if the register's removals and this one are finished.
func (r *removal) staying(known register) []voterID {
	return slices.DeleteFunc(slices.Collect(maps.Keys(r.voters)), func(id voterID) bool { return id == r.target || known[id].Removed })
}

func (r *removal) silentAmong(ids []voterID) string {
	var names []string
	for _, id := range ids {
		if id != r.target && !slices.Contains(r.servers.answered, id) {
			names = append(names, cmp.Or(r.voters[id], string(id)))
		}
	}
	slices.Sort(names)
	return strings.Join(names, ", ")
}

func (r *removal) checkSize(known register) error {
	if left := len(r.staying(known)); left < replicas {
		return fault.Conflict.Errorf("removing %s would leave %d members, and a cluster needs %d: add a member first", r.name, left, replicas)
	}
	return nil
}

// check refuses a removal after which the cluster would be too small, or nearer to losing data.
func (r *removal) check() error {
	if err := r.checkSize(r.known); err != nil {
		return err
	}
	others, staying, held := r.staying(nil), r.staying(r.known), r.servers.heldBy(r.target)
	peer := r.heard(r.target)
	if running := len(r.running(staying)); running < replicas && (peer != nil || len(held) > 0) {
		return fault.Conflict.Errorf("removing %s would leave %d members that are running, and a cluster needs %d: start %s, or add a member",
			r.name, running, replicas, r.silentAmong(staying))
	}
	if running := len(r.running(others)); 2*running <= len(others) {
		return fault.Conflict.Errorf("only %d of the %d other members are running, which is no majority: start some of %s", running, len(others), r.silentAmong(others))
	}
	for _, name := range held {
		if holders := r.servers.streams[name].holders; len(r.running(holders)) < replicas-1 {
			return fault.Conflict.Errorf("removing %s would risk the data in %s, whose other replicas are not all running: first start or remove %s",
				r.name, name, r.silentAmong(holders))
		}
	}
	if peer != nil && peer.Holding == nil {
		return fault.Conflict.Errorf("%s runs an earlier version, which would go on serving: stop it first", r.name)
	}
	return r.checkRoom(r.running(staying), held)
}

// checkRoom wants room on each member for all the replicas that it could be given. JetStream chooses
// among them, and knows nothing of their disks.
func (r *removal) checkRoom(takers []voterID, held []string) error {
	r.room.mu.Lock()
	defer r.room.mu.Unlock()
	for _, disk := range r.room.reports {
		var needed int64
		for _, name := range held {
			if stream := r.servers.streams[name]; slices.Contains(stream.wanted, r.target) && !slices.Contains(stream.holders, voterOf(disk.Name)) {
				due, _ := stream.due()
				needed += int64(due.Bytes)
			}
		}
		if needed > max(disk.Data, 0) && slices.Contains(takers, voterOf(disk.Name)) {
			return fault.Conflict.Errorf("%s may be given %d MiB of replicas, and has room for %d MiB: free some of its disk first", disk.Name, needed>>20+1, max(disk.Data, 0)>>20)
		}
	}
	return nil
}

func (r *removal) step(ctx context.Context) (Removal, error) {
	if r.servers.leader == "" {
		r.rescue(ctx)
		return r.progress("waiting for the members to elect a leader"), nil
	}
	if held := r.servers.heldBy(r.target); len(held) > 0 {
		return r.progress("moving its replicas"), r.evacuate(ctx, held)
	}
	// NATS counts a move as finished once a majority of the new replicas has caught up.
	if !r.areReplicasCurrent(ctx) {
		return r.progress("waiting for the other members' replicas to be current"), nil
	}
	if !r.known[r.target].Removed {
		err := r.changeRegister(func(known register) error {
			known[r.target] = registration{Name: cmp.Or(known[r.target].Name, r.name), Removed: true}
			return r.checkSize(known) // another removal may have come first
		})
		if errors.Is(err, fault.Conflict) {
			return Removal{}, err
		} else if err != nil {
			return r.progress("waiting for a majority"), nil
		}
	}
	if peer := r.heard(r.target); peer != nil && (!peer.Leaving || len(peer.Serving) > 0) {
		return r.progress("waiting for it to hand over its shards"), nil
	}
	if _, votes := r.voters[r.target]; votes {
		if r.servers.leader == r.target {
			_ = ask(ctx, r.server.system, server.JSApiLeaderStepDown, struct{}{}) // the next call sees whether it has
			return r.progress("waiting for the members to elect a leader"), nil
		}
		if err := r.dropVoter(ctx, r.target); err != nil {
			return r.progress("dropping its vote: " + err.Error()), nil
		}
	}
	r.log.Info("removed a member from the cluster", "name", r.name)
	return Removal{Done: true, Step: "removed"}, nil
}

// rescue lets exactly half of the voters elect a leader, as they must when the other half has been retired.
// Every decision so far had a majority, so one of them knows it, and the other half can make none.
func (r *removal) rescue(ctx context.Context) {
	if running := len(r.running(slices.Collect(maps.Keys(r.voters)))); 2*running == len(r.voters) && r.heard(r.target) == nil {
		_ = ask(ctx, r.server.system, server.JSApiMetaRescue, server.JSApiMetaRescueRequest{QuorumNeeded: running}) // the next call sees whether it helped
		pause.For(ctx, attemptTime)                                                                                 // for the election, which another request would start again
	}
}

// evacuate has NATS add a replica elsewhere, fill it, and only then drop the target's.
func (r *removal) evacuate(ctx context.Context, streams []string) error {
	for _, name := range streams {
		if !slices.Contains(r.servers.streams[name].wanted, r.target) {
			continue
		}
		// A member that has just joined takes a moment to be eligible.
		brief, cancel := context.WithTimeout(ctx, commitTime)
		var refusal error
		_ = persist(brief, func(ctx context.Context) error {
			refusal = ask(ctx, r.nc, fmt.Sprintf(server.JSApiStreamEvacuatePeerT, name), server.JSApiStreamEvacuatePeerRequest{Peer: string(r.target)})
			if server.IsNatsErr(refusal, server.JSPeerRemapErr) {
				return refusal
			}
			return nil
		})
		cancel()
		if refusal != nil && !server.IsNatsErr(refusal, server.JSPeerRemapErr) {
			return nil // the next call asks again
		}
		// NATS also refuses a move that it has just begun.
		if refusal != nil {
			if now := r.survey(ctx).streams[name]; now != nil && slices.Contains(now.wanted, r.target) {
				return fault.Conflict.Errorf("no other member can take the replica of %s: see that each is ready", name)
			}
		}
	}
	return nil
}

// areReplicasCurrent reports whether every replica that is running soon has all that its leader has now.
func (r *removal) areReplicasCurrent(ctx context.Context) bool {
	for began := clock(); since(began) < joinLag && pause.For(ctx, checkOften); {
		later, current := r.survey(ctx), true
		for name, stream := range r.servers.streams {
			due, certain := stream.due()
			now := later.streams[name]
			current = current && certain && now != nil && !stream.moving && !slices.Contains(now.holders, r.target) &&
				!slices.ContainsFunc(r.running(now.holders), func(id voterID) bool { return !now.isWhole(id) || now.stored[id].LastSeq < due.LastSeq })
		}
		if current {
			return true
		}
	}
	return false
}

func (m *Member) dropVoter(ctx context.Context, id voterID) error {
	return ask(ctx, m.server.system, server.JSApiRemoveServer, server.JSApiMetaServerRemoveRequest{Peer: string(id)})
}

// ask makes a request of JetStream for which its client has no method.
func ask(ctx context.Context, nc *nats.Conn, subject string, request any) error {
	body, _ := json.Marshal(request) // nothing in it can fail
	return attempt(ctx, func(ctx context.Context) error {
		msg, err := nc.RequestWithContext(ctx, subject, body)
		if err != nil {
			return err
		}
		var answer server.ApiResponse
		if err := json.Unmarshal(msg.Data, &answer); err != nil {
			return err
		}
		return answer.ToError()
	})
}
