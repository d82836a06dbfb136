package cluster

import (
	"context"
	"errors"
	"log/slog"
	"strconv"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/tenon-gateway/tenon/internal/limits"
	"github.com/tenon-gateway/tenon/storage"
)

func TestACopyWaitsForRoom(t *testing.T) {
	s := newStand(t).begun()
	check(t, s.write(t.Context(), []byte{kindOwner, 'a'}))
	full := s.another()
	l, err := limits.Parse(map[string]string{"disk-reserve": strconv.FormatInt(16*s.member.config.Replica.DiskSpace().Free, 10)})
	check(t, err)
	store, err := storage.Open(storage.Options{Dir: t.TempDir(), Limits: l, Logger: slog.New(slog.DiscardHandler), Sharded: true})
	check(t, err)
	defer store.Close()
	full.member.config.Replica = store.Replica()
	check(t, full.sync(t.Context())) // a change of owner passes

	s.fill(0, 1)
	if err := full.sync(t.Context()); !errors.Is(err, errNoRoomForCopy) || full.position().Seq != 1 || !full.member.isStarved() {
		t.Fatalf("got %v at message %d", err, full.position().Seq)
	}
	check(t, s.takeSnapshot(t.Context()))
	ctx, cancel := context.WithTimeout(t.Context(), time.Second)
	defer cancel()
	full.member.ctx = ctx
	if err := full.restore(ctx, 0); !errors.Is(err, context.DeadlineExceeded) {
		t.Fatalf("a restore ended with %v", err)
	}

	full.member.ctx, full.member.config.Replica = t.Context(), newReplica(t)
	if s.wantCurrent(full); full.member.isStarved() {
		t.Error("with room, the member is still not ready")
	}
}

func TestASeedStopsWhenAMemberRunsOutOfRoom(t *testing.T) {
	m := newStand(t).member
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	seed := seedOf(nil)
	seed.Mark, seed.Prepare = "brought", func(ctx context.Context) error {
		m.room.note(&report{Process: "full"})
		<-ctx.Done()
		return ctx.Err()
	}
	if err := m.found(ctx, seed); !errors.Is(err, errNoRoomForSeed) {
		t.Errorf("got %v", err)
	}
}

func TestAnAccountsLimitCountsAsADisk(t *testing.T) {
	t.Parallel()
	m, ns := serveJetStream(t, &server.Options{})
	m.config.NATSURL, m.config.Replica, m.room.member, m.control = "existing", newReplica(t), m, newShard(m, storage.ControlShard)
	for i := range m.shards {
		m.shards[i] = newShard(m, i)
	}
	if m.measureAccount(); m.room.self().Snapshots != unlimited {
		t.Error("an account without a limit was given one")
	}
	check(t, ns.GlobalAccount().UpdateJetStreamLimits(map[string]server.JetStreamAccountLimits{"": {MaxStore: replicas * 20 << 20, MaxMemory: -1, MaxStreams: -1}}))
	if m.measureAccount(); m.room.self().Data <= 0 {
		t.Error("an empty account has no room")
	}
	roundTrip(t, m, 24, func() {})
	if m.measureAccount(); m.room.self().Data > 0 || m.room.self().Records <= 0 {
		t.Errorf("an account that is nearly full has %+v", m.room.self())
	}
}

func TestAuditRowsLeaveRoomForTheNextSnapshot(t *testing.T) {
	m := beside(t, follower(t), "a")
	m.room.member = m
	disk := m.config.Replica.DiskSpace()
	for largest, mayLogIn := range map[int64]bool{0: true, disk.Free - disk.Reserve*3/8: false, 2 * disk.Free: true} {
		m.config.NATSURL, m.room.account, m.room.largest = "existing", disk, largest // whose free space stands still
		if got := m.room.self().Records; got > 0 != mayLogIn {
			t.Errorf("with a shard of %d bytes, there is room for %d bytes of rows", largest, got)
		}
	}
}

func TestACopyTakesARecordFromHigherLimits(t *testing.T) {
	c := beside(t, follower(t), "a").shards[0]
	var writes []storage.Write
	for i := range 600 {
		writes = append(writes, storage.Write{Key: strconv.Itoa(i), Value: make([]byte, 50<<10)})
	}
	check(t, c.store(writes, position{Seq: 1}))
	if _, found, err := c.member.config.Replica.Get("599"); !found || c.member.isStarved() {
		t.Errorf("the last write is missing: %v", err)
	}
	if err := c.store([]storage.Write{{Key: ""}}, position{Seq: 2}); err == nil || !c.member.isStarved() {
		t.Errorf("a copy that got %v may still be given shards", err)
	}
}
