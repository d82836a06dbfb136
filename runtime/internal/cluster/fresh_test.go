package cluster

import (
	"context"
	"errors"
	"sync"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/tenon-gateway/tenon/internal/pause"
	"github.com/tenon-gateway/tenon/storage"
)

// follower returns a member on one NATS server, in whose logs the session "a" has claimed every shard.
func follower(t *testing.T) *Member {
	first, _ := loneMember(t)
	m := first.member
	m.roster = roster{member: m, byProcess: map[string]*announcement{}}
	for i := 1; i <= storage.ControlShard; i++ {
		s := newShard(m, i)
		_, err := m.js.CreateStream(t.Context(), jetstream.StreamConfig{Name: s.log.name, Subjects: []string{s.log.subject}, AllowDirect: true, Storage: jetstream.MemoryStorage})
		check(t, err)
		if s.moveTo(position{}); i == storage.ControlShard {
			m.control = s
		} else {
			m.shards[i] = s
		}
	}
	for _, s := range m.shards {
		check(t, s.write(t.Context(), []byte{kindOwner, 'a'}))
	}
	return m
}

func TestABackupTakesOnlyTheFreshWordOfAnOwner(t *testing.T) {
	t.Parallel()
	m := follower(t)
	first, every := m.shards[0], []int{0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11}
	check(t, first.log.append(t.Context(), 1, split(first.position(), writesRecord(put("k", 1)))))
	// This member's hold under a lease that has ended proves nothing.
	first.writable.Store(true)
	first.session.Store(new("ended"))
	m.lease.session.Store(new("next"))
	m.lease.validUntil.Store(clock() + int64(time.Hour))

	for _, c := range []struct {
		name                 string
		says                 announcement
		stale, once, accepts bool
	}{
		{name: "words from before the call", says: announcement{Session: "a", Ready: true, Serving: every}, stale: true},
		{name: "words begun before the call", says: announcement{Session: "a", Ready: true, Serving: every}, once: true},
		{name: "an owner without a lease", says: announcement{Session: "a", Serving: []int{}}},
		{name: "an owner that has let a shard go", says: announcement{Session: "a", Ready: true, Serving: every[1:]}},
		{name: "an earlier version without a lease", says: announcement{Session: "a"}},
		{name: "an earlier version that is not the owner", says: announcement{Session: "b", Ready: true}},
		{name: "the owner", says: announcement{Session: "a", Serving: every}, accepts: true},
		{name: "an earlier version that is the owner", says: announcement{Session: "a", Ready: true}, accepts: true},
	} {
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		before := m.control.position().Seq
		var speaking sync.WaitGroup
		speaking.Go(func() {
			for since := 0; pause.For(ctx, retryPause/5); {
				peer := c.says
				peer.Process, peer.Applied = "peer", []uint64{2, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, before}
				if now := m.control.position().Seq; now > before {
					if since++; since == 10 && !c.accepts {
						cancel()
					}
					if !c.stale {
						peer.Applied[storage.ControlShard] = now
					}
				}
				if !c.once || since <= 1 {
					m.roster.note(&peer)
				}
			}
		})
		at, err := m.Pin(ctx)
		if err == nil {
			at.Close()
		}
		cancel()
		speaking.Wait()
		if _, has, _ := m.config.Replica.Get("k"); (err == nil) != c.accepts || has != c.accepts {
			t.Errorf("%s: got %v, and the last write is in the copy: %v", c.name, err, has)
		}
	}
}

// answeredBy has a stream's state come with a given view of its group.
type answeredBy struct {
	jetstream.JetStream
	cluster jetstream.ClusterInfo
}

func (a answeredBy) Stream(ctx context.Context, name string) (jetstream.Stream, error) {
	stream, err := a.JetStream.Stream(ctx, name)
	if err == nil {
		stream.CachedInfo().Cluster = &a.cluster
	}
	return stream, err
}

func TestOnlyALeaderSaysWhereALogEnds(t *testing.T) {
	t.Parallel()
	s, link := loneMember(t)
	others := []*jetstream.PeerInfo{{Name: "b"}, {Name: "c"}}
	for leader, want := range map[string]error{"a": nil, "b": errNoLeader, "": errNoLeader} {
		s.member.js = answeredBy{link, jetstream.ClusterInfo{Leader: leader, Replicas: others}}
		if err := s.sync(t.Context()); !errors.Is(err, want) {
			t.Errorf("a answers, and names the leader %q: got %v", leader, err)
		}
	}
}

// leaderless has a listing of a stream come from a replica that knows no leader.
type leaderless struct{ jetstream.Stream }

func (leaderless) Info(context.Context, ...jetstream.StreamInfoOpt) (*jetstream.StreamInfo, error) {
	return &jetstream.StreamInfo{Cluster: new(jetstream.ClusterInfo)}, nil
}

func TestOnlyALeaderListsSnapshots(t *testing.T) {
	if _, err := listObjects(t.Context(), leaderless{}); !errors.Is(err, errNoLeader) {
		t.Errorf("got %v", err)
	}
}

func TestSyncNeedsALease(t *testing.T) {
	t.Parallel()
	m := follower(t)
	m.started.Store(true)
	if err := m.Sync(); !errors.Is(err, errNoMajority) {
		t.Errorf("without a lease: got %v", err)
	}
	m.lease.validUntil.Store(clock() + int64(time.Hour))
	check(t, m.Sync())
}
