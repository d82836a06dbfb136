package cluster

import (
	"context"
	"errors"
	"log/slog"
	"testing"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/tenon-gateway/tenon/internal/limits"
	"github.com/tenon-gateway/tenon/storage"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// lossy passes each publish through a test's function.
type lossy struct {
	jetstream.JetStream
	publish func(send func() error) error
}

func (l *lossy) Publish(ctx context.Context, subject string, m []byte, options ...jetstream.PublishOpt) (ack *jetstream.PubAck, err error) {
	send := func() error {
		ack, err = l.JetStream.Publish(ctx, subject, m, options...)
		return err
	}
	if l.publish == nil {
		return ack, send()
	}
	return ack, l.publish(send)
}

func emptyReplica(t *testing.T) storage.Replica {
	store, err := storage.Open(storage.Options{Dir: t.TempDir(), Limits: limits.Default(), Logger: slog.New(slog.DiscardHandler), Sharded: true})
	check(t, err)
	t.Cleanup(func() { check(t, store.Close()) })
	return store.Replica()
}

// loneMember returns an empty copy of shard 0, with its log on one NATS server.
func loneMember(t *testing.T) (*shard, *lossy) {
	ns, err := server.NewServer(&server.Options{DontListen: true, JetStream: true, StoreDir: t.TempDir(), NoSigs: true, NoLog: true})
	check(t, err)
	ns.Start()
	t.Cleanup(func() {
		ns.Shutdown()
		ns.WaitForShutdown()
	})
	m := &Member{log: slog.New(slog.DiscardHandler), ctx: t.Context()}
	m.config.Replica = emptyReplica(t)
	m.nc, err = nats.Connect("", nats.InProcessServer(ns))
	check(t, err)
	t.Cleanup(m.nc.Close)
	js, err := jetstream.New(m.nc)
	check(t, err)
	link, s := &lossy{JetStream: js}, newShard(m, 0)
	m.js, m.shards[0] = link, s
	s.log.stream, err = js.CreateStream(t.Context(), jetstream.StreamConfig{Name: s.log.name, Subjects: []string{s.log.subject}, AllowDirect: true})
	check(t, err)
	s.moveTo(position{})
	return s, link
}

func TestAnAppendOfUnknownOutcomeIsSettledFromTheLog(t *testing.T) {
	s, link := loneMember(t)
	var last uint64
	appendOnce := func(name string, want error, first func(send func() error)) {
		t.Helper()
		link.publish = func(send func() error) error {
			link.publish = nil
			first(send)
			return context.DeadlineExceeded
		}
		err := s.log.append(t.Context(), last, [][]byte{[]byte(name)})
		state, stateErr := s.log.state(t.Context())
		if last++; !errors.Is(err, want) || stateErr != nil || state.LastSeq != last {
			t.Fatalf("%s: got %v, and a log of %d messages (%v); want %v and %d", name, err, state.LastSeq, stateErr, want, last)
		}
	}
	appendOnce("the answer is lost", nil, func(send func() error) { check(t, send()) })
	appendOnce("the request is lost", nil, func(func() error) {})
	appendOnce("another member comes first", errTaken, func(func() error) { check(t, s.log.place(t.Context(), last, []byte("theirs"))) })

	link.publish = func(func() error) error { return nats.ErrTimeout }
	ctx, cancel := context.WithTimeout(t.Context(), retryPause)
	defer cancel()
	if err := s.log.append(ctx, last, [][]byte{{1}}); err == nil || errors.Is(err, errTaken) {
		t.Errorf("with no answer at all: got %v", err)
	}
}

func TestADeposedOwnerCannotWrite(t *testing.T) {
	for _, hasRead := range []bool{false, true} {
		s, _ := loneMember(t)
		ctx, key := t.Context(), "t:00000000-0000-0000-0000-000000000001:@00:k"
		check(t, s.write(ctx, []byte{kindOwner, 'a'}))
		s.session.Store(new("a"))
		s.writable.Store(true)
		check(t, s.member.Append([]storage.Write{put(key, 3*partSize)}))

		check(t, s.log.append(ctx, s.position().Seq, split(s.position(), []byte{kindOwner, 'b'})))
		if hasRead {
			check(t, s.sync(ctx))
		}
		err := s.member.Append([]storage.Write{put(key, 1)})
		value, _, _ := s.member.config.Replica.Get(key)
		if !errors.Is(err, storage.ErrCluster) || len(value) != 3*partSize || s.writable.Load() {
			t.Errorf("having read the new owner's record: %v; got %v and a value of %d bytes", hasRead, err, len(value))
		}
	}
}

func TestDamageInTheLogStopsTheCopy(t *testing.T) {
	s, _ := loneMember(t)
	var r reader
	first := split(r.position, writesRecord(put("a", 1)))
	feed(t, &r, first...)
	check(t, s.log.append(t.Context(), 0, first))
	check(t, s.sync(t.Context()))
	second := split(r.position, writesRecord(put("b", 1)))
	second[0][headerSize+2] ^= 1
	check(t, s.log.append(t.Context(), 1, second))
	if err := s.sync(t.Context()); !errors.Is(err, errDamaged) || s.position().Seq != 1 {
		t.Errorf("got %v at message %d", err, s.position().Seq)
	}
}
