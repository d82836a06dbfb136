package cluster

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/tenon-gateway/tenon/internal/limits"
	"github.com/tenon-gateway/tenon/storage"
)

// chunkLink passes each publish to the snapshots' stream through a test's function.
type chunkLink struct {
	jetstream.JetStream
	publish func(m *nats.Msg, send func() error) error
}

func (l *chunkLink) PublishMsg(ctx context.Context, m *nats.Msg, options ...jetstream.PublishOpt) (ack *jetstream.PubAck, err error) {
	send := func() error {
		ack, err = l.JetStream.PublishMsg(ctx, m, options...)
		return err
	}
	if l.publish == nil {
		err = send()
	} else {
		err = l.publish(m, send)
	}
	return ack, err
}

// stand is the owner of shard 0 in a cluster of one NATS server.
type stand struct {
	*shard
	t    *testing.T
	link *chunkLink
}

func newStand(t *testing.T) stand {
	t.Parallel()
	s, _ := loneMember(t)
	m, link := s.member, &chunkLink{JetStream: s.member.js}
	var err error
	m.notes, err = m.js.CreateKeyValue(t.Context(), jetstream.KeyValueConfig{Bucket: "tenon-notes"})
	check(t, err)
	m.snapshots, err = m.js.CreateObjectStore(t.Context(), jetstream.ObjectStoreConfig{Bucket: snapshotBucket})
	check(t, err)
	for i := 1; i < storage.Shards; i++ {
		m.shards[i] = newShard(m, i)
	}
	m.js, m.control, m.config.SnapshotBytes = link, newShard(m, storage.ControlShard), 1<<20
	m.room.member, m.room.reports = m, map[string]*report{}
	return stand{s, t, link}
}

func seedOf(scan scanner) Seed {
	return Seed{Prepare: func(context.Context) error { return nil }, Scan: func(_ context.Context, shard int, page func([]storage.Write) error) error {
		if shard != 0 || scan == nil {
			return nil
		}
		return scan(page)
	}}
}

func (s stand) begun() stand {
	check(s.t, s.member.found(s.t.Context(), seedOf(nil)))
	return s
}

// another returns an empty copy of the shard, on a second member.
func (s stand) another() stand {
	first := s.member
	store, err := storage.Open(storage.Options{Dir: s.t.TempDir(), Limits: limits.Default(), Logger: first.log, Sharded: true})
	check(s.t, err)
	s.t.Cleanup(func() { check(s.t, store.Close()) })
	link := &chunkLink{JetStream: s.link.JetStream}
	m := &Member{log: first.log, ctx: first.ctx, config: first.config, nc: first.nc, js: link, notes: first.notes, snapshots: first.snapshots}
	m.config.Replica, m.roster.process = store.Replica(), "another"
	m.room.member, m.room.reports = m, map[string]*report{}
	for i := range m.shards {
		m.shards[i] = newShard(m, i)
	}
	m.control, m.shards[0].log.stream = newShard(m, storage.ControlShard), s.log.stream
	return stand{m.shards[0], s.t, link}
}

// noise returns a write of half a MiB that does not compress.
func noise(n int) storage.Write {
	value := make([]byte, partSize)
	_, _ = rand.Read(value)
	return storage.Write{Key: storage.ShardKey(0, fmt.Sprint(n)), Value: value}
}

func (s stand) fill(from, to int) {
	for n := from; n < to; n++ {
		check(s.t, s.write(s.t.Context(), writesRecord(noise(n))))
	}
}

func (s stand) erase(from, to int) {
	for n := from; n < to; n++ {
		check(s.t, s.write(s.t.Context(), writesRecord(storage.Write{Key: noise(n).Key, Delete: true})))
	}
}

func (s stand) content() []byte {
	var content bytes.Buffer
	check(s.t, writePages(&content, s.scanTo(s.t.Context(), new(position))))
	return content.Bytes()
}

func (s stand) wantCurrent(other stand) {
	s.t.Helper()
	check(s.t, other.sync(s.t.Context()))
	if other.position().Seq != s.position().Seq || !bytes.Equal(other.content(), s.content()) {
		s.t.Fatalf("the copy at message %d differs from the owner's at %d", other.position().Seq, s.position().Seq)
	}
}

func (s stand) latest() snapshot {
	latest, err := s.latestSnapshot(s.t.Context())
	check(s.t, err)
	return latest
}

// stored returns the objects that have anything in the stream, but for the genesis of other shards.
func (s stand) stored() (names []string) {
	stream, err := s.member.openSnapshots(s.t.Context())
	check(s.t, err)
	objects, err := listObjects(s.t.Context(), stream)
	check(s.t, err)
	for _, o := range objects {
		if !strings.HasPrefix(o.name, "genesis-") || isGenesisOf(o.name, 0) {
			names = append(names, o.name)
		}
	}
	slices.Sort(names)
	return names
}

func (s stand) wantOnlyLatest() {
	s.t.Helper()
	if got, want := s.stored(), s.latest().Object; !slices.Equal(got, []string{want}) {
		s.t.Fatalf("the stream holds %v, want only %s", got, want)
	}
}

// atChunk calls do once, after the chunk of that number has been stored.
func (s stand) atChunk(number string, do func()) {
	s.link.publish = func(m *nats.Msg, send func() error) error {
		err := send()
		if m.Header.Get(chunkHeader) == number {
			s.link.publish = nil
			do()
		}
		return err
	}
}

func TestAnUploadOutlastsLostChunksAndAnswers(t *testing.T) {
	s := newStand(t).begun()
	s.fill(0, 6)
	tries := 0
	s.link.publish = func(_ *nats.Msg, send func() error) error {
		if tries++; tries%2 == 0 {
			check(t, send())
		}
		if tries%4 == 0 {
			return nil
		}
		return nats.ErrNoResponders
	}
	check(t, s.shorten(t.Context()))
	if state, err := s.log.state(t.Context()); err != nil || state.Msgs != 1 || tries < 14 {
		t.Fatalf("after %d tries the log has %d messages (%v)", tries, state.Msgs, err)
	}
	s.wantOnlyLatest()
	s.wantCurrent(s.another())

	// As a member of the first release reads it.
	read, err := s.member.snapshots.GetBytes(t.Context(), s.latest().Object)
	if err != nil || !bytes.Equal(read, s.content()) {
		t.Errorf("the object store's client read %d bytes, and %v", len(read), err)
	}
}

func TestSnapshotsOfTheFirstReleaseAreReadAndReplaced(t *testing.T) {
	s, ctx := newStand(t).begun(), t.Context()
	s.fill(0, 3)
	store := func(name string) {
		_, err := s.member.snapshots.PutBytes(ctx, name, s.content())
		check(t, err)
	}
	for _, name := range []string{"tenon-00-DELETED", "tenon-00-EARLIER", "tenon-00-LATEST", "tenon-00-UNNOTED", "tenon-01-OTHER"} {
		store(name)
	}
	check(t, s.member.snapshots.Delete(ctx, "tenon-00-DELETED"))
	_, err := s.noteAfter(ctx, 0, s.snapshotNote(), snapshot{Object: "tenon-00-LATEST", Position: s.position()})
	check(t, err)
	_, err = s.member.js.Publish(ctx, chunkSubjects+"underWay", []byte{1})
	check(t, err)
	check(t, s.discard(ctx))
	if got, want := s.stored(), []string{"tenon-00-LATEST", "tenon-00-UNNOTED", "tenon-01-OTHER", "underWay"}; !slices.Equal(got, want) {
		t.Errorf("the stream holds %v, want %v", got, want)
	}
	s.wantCurrent(s.another())
}

func TestAnUploadThatIsCutOffIsRemoved(t *testing.T) {
	s := newStand(t).begun()
	s.fill(0, 6)
	ctx, crash := context.WithCancel(t.Context())
	s.atChunk("2", crash)
	if err := s.takeSnapshot(ctx); err == nil || len(s.stored()) != 2 {
		t.Fatalf("got %v, and the stream holds %v", err, s.stored())
	}
	check(t, s.discard(t.Context()))
	s.wantOnlyLatest()
	s.wantCurrent(s.another()) // from the genesis, and the whole log
}

func TestAReplacedOwnersSnapshotNeverBecomesTheLatest(t *testing.T) {
	s := newStand(t).begun()
	s.fill(0, 6)
	next := s.another()
	// After the last chunk, so that nothing but the note is left to fail.
	s.atChunk("6", func() { check(t, next.discard(t.Context())) })
	if err := s.takeSnapshot(t.Context()); !errors.Is(err, errTurnOver) {
		t.Fatalf("got %v", err)
	}
	check(t, next.discard(t.Context()))
	s.wantOnlyLatest()
	s.wantCurrent(next)
}

func TestOnlyTheFoundersSeedStays(t *testing.T) {
	s := newStand(t)
	seed := seedOf(func(page func([]storage.Write) error) error {
		return page([]storage.Write{noise(0), noise(1), noise(2)})
	})
	for range 2 {
		ctx, crash := context.WithCancel(t.Context())
		s.atChunk("1", crash)
		if err := s.member.found(ctx, seed); err == nil || len(s.stored()) != 1 {
			t.Fatalf("got %v, and the stream holds %v", err, s.stored())
		}
	}
	crashed := s.another()
	s.atChunk("1", func() {
		ctx, crash := context.WithCancel(t.Context())
		crashed.atChunk("1", crash)
		_ = crashed.member.found(ctx, seed)
		s.another().begun()
	})
	if err := s.member.found(t.Context(), seed); err != nil && !errors.Is(err, errBegun) || len(s.stored()) != 2 {
		t.Fatalf("the loser got %v, and the stream holds %v", err, s.stored())
	}
	check(t, s.discard(t.Context()))
	s.wantOnlyLatest()
}

func TestAFounderKeepsAGenesisThatSucceededUnseen(t *testing.T) {
	s := newStand(t).begun()
	if err := s.member.found(t.Context(), seedOf(nil)); !errors.Is(err, errBegun) {
		t.Errorf("got %v", err)
	}
	s.wantOnlyLatest()
}

func TestNobodyFoundsInPlaceOfASilentSeed(t *testing.T) {
	m := &Member{size: 3}
	m.roster.process = "a"
	m.roster.byProcess = map[string]*announcement{
		"a": {Process: "a", Name: "a", heardAt: clock()},
		"b": {Process: "b", Name: "b", heardAt: clock() - int64(time.Minute), Seeding: true},
	}
	if m.isFounder(time.Hour) {
		t.Error("an empty member would begin the cluster")
	}
}

func TestADownloadEndsIfItsSnapshotIsGoneOrDamaged(t *testing.T) {
	s, ctx := newStand(t), t.Context()
	info, err := s.member.snapshots.PutBytes(ctx, "o", []byte("content"))
	check(t, err)
	read := func() error {
		d, err := s.member.download(ctx, "o", func(context.Context) error { return errReplaced })
		check(t, err)
		_, err = io.ReadAll(d)
		return err
	}
	stream, err := s.member.openSnapshots(ctx)
	check(t, err)
	check(t, stream.Purge(ctx, jetstream.WithPurgeSubject(chunkSubjects+info.NUID)))
	if err := read(); !errors.Is(err, errReplaced) {
		t.Errorf("without its chunk: got %v", err)
	}
	_, err = s.member.js.Publish(ctx, chunkSubjects+info.NUID, []byte("contend"))
	check(t, err)
	if err := read(); !errors.Is(err, jetstream.ErrDigestMismatch) {
		t.Errorf("with another chunk: got %v", err)
	}
}

func TestTheOwnerWaitsForAMemberThatIsRestoring(t *testing.T) {
	s, ctx := newStand(t).begun(), t.Context()
	s.fill(0, 3)
	check(t, s.shorten(ctx))
	slow, first := s.another(), s.latest()
	slow.mu.Lock()
	check(t, slow.restore(ctx, 0))
	slow.mu.Unlock()
	s.member.room.note(slow.member.room.self())
	for n := range 2 {
		s.fill(0, 4)
		check(t, s.shorten(ctx))
		if state, err := s.log.state(ctx); err != nil || state.FirstSeq != first.Position.Seq || len(s.stored()) != 2 {
			t.Fatalf("round %d: the log begins at %d (%v), and the stream holds %v", n, state.FirstSeq, err, s.stored())
		}
	}
	s.wantCurrent(slow)
	s.member.room.note(slow.member.room.self())
	check(t, s.shorten(ctx))
	s.wantOnlyLatest()
}

func TestDeletesBringASnapshot(t *testing.T) {
	s := newStand(t).begun()
	wantSize := func(what string, halves uint64) {
		t.Helper()
		s.upkeep.weighedTime = 0
		check(t, s.shorten(t.Context()))
		if got := s.latest().Size / partSize; got != halves {
			t.Fatalf("%s: the snapshot has %d values, want %d", what, got, halves)
		}
	}
	s.fill(0, 16)
	wantSize("at first", 16)
	s.erase(0, 4)
	wantSize("after a few deletes", 16)
	s.member.room.note(&report{Process: "full", Snapshots: partSize})
	s.member.room.shareOut()
	s.upkeep.weighedSeq, s.upkeep.weighedTime = 0, 0
	if err := s.shorten(t.Context()); !errors.Is(err, errNoRoomForSnapshot) {
		t.Fatalf("with no room: got %v", err)
	}
	s.member.room.note(&report{Process: "full", Snapshots: 13 << 20})
	wantSize("with room for what is left, and no more", 12)
	s.member.room.note(&report{Process: "full", Data: unlimited, Snapshots: unlimited})
	s.member.room.shareOut()
	s.erase(4, 12)
	wantSize("after most is deleted", 4)
	s.wantOnlyLatest()
}

func TestAnUploadStopsWhenAMemberRunsOutOfRoom(t *testing.T) {
	s := newStand(t).begun()
	s.fill(0, 6)
	s.atChunk("2", func() { s.member.room.note(&report{Process: "full"}) })
	if err := s.takeSnapshot(t.Context()); !errors.Is(err, errNoRoomForSnapshot) {
		t.Fatalf("got %v", err)
	}
	s.wantOnlyLatest()
}
