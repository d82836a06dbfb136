package cluster

import (
	"context"
	"encoding/json"
	"errors"
	"math"
	"sync"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/tenon-gateway/tenon/internal/pause"
	"github.com/tenon-gateway/tenon/storage"
)

const (
	roomSubject = "tenon.room"
	// reportLife keeps a member that is short from being forgotten while it restarts.
	reportLife = 30 * time.Second
	// readerPatience is how long a copy may stand still and yet count as on its way.
	readerPatience = 15 * time.Second
	// raftRoom is what the Raft log of a stream grows to before JetStream cuts it.
	raftRoom = 12 << 20
	// shortBelow is the room for new data under which a member counts as short, and roomyAbove where that ends.
	shortBelow, roomyAbove = 4 << 20, 16 << 20

	unlimited = math.MaxInt64 / 2
)

var (
	errNoRoomForSnapshot = errors.New("a member's disk has no room for a snapshot")
	errNoRoomForCopy     = errors.New("this member's disk is nearly full, so its copy waits for room")
)

// report is what a member says of its disk, in bytes that it can still take of each kind of write.
type report struct {
	Process   string `json:"process"`
	Name      string `json:"name"`
	Data      int64  `json:"data"`
	Records   int64  `json:"records"`
	Snapshots int64  `json:"snapshots"`
	// Merge is the part of Records that audit rows must leave for merging its tables.
	Merge int64 `json:"merge"`
	// Refusing says that it has lately refused a write for lack of room, on whichever member.
	Refusing bool `json:"is_refusing"`

	// Planned is the size of the snapshot that it is storing, and Uploaded how far it has come.
	Planned  int64 `json:"planned"`
	Uploaded int64 `json:"uploaded"`
	// Reading has, by shard, the position of each copy that is moving forward.
	Reading map[int]uint64 `json:"reading"`

	heardAt int64
}

// room keeps the cluster's writes within what every member's disk can take.
type room struct {
	member *Member

	mu      sync.Mutex
	reports map[string]*report // by process, with this member's own
	// largest is the most that a snapshot can come to, less what the database had applied when that was so.
	largest           int64
	account           storage.DiskSpace // of an existing NATS cluster; without a limit, the zero value
	planned, uploaded int64
	unreported        int64 // of uploaded, since the reports were last shared out
	refusedAt         int64
	short             bool
}

func (r *room) listen(m *Member) error {
	r.member, r.reports = m, map[string]*report{}
	_, err := m.nc.Subscribe(roomSubject, func(msg *nats.Msg) {
		if peer := new(report); json.Unmarshal(msg.Data, peer) == nil && peer.Process != m.roster.process {
			r.note(peer)
		}
	})
	m.workers.Go(m.watchJetStream)
	m.workers.Go(func() {
		for wait := time.Duration(0); pause.For(m.ctx, wait); wait = announceEvery {
			own := r.self()
			data, _ := json.Marshal(own)        // nothing in it can fail
			_ = m.nc.Publish(roomSubject, data) // the next one follows soon
			r.note(own)
			r.shareOut()
		}
	})
	return err
}

// kept is the room that new data must leave for the next snapshot, without which nothing that is
// deleted would leave the logs. r.mu is held.
func (r *room) kept() int64 {
	size := r.largest + r.member.config.Replica.Applied()
	for _, peer := range r.reports {
		size -= peer.Uploaded
	}
	return max(size, 0) + raftRoom
}

// keptFromRecords keeps audit rows out of the next snapshot's room. If that room is gone already, to
// refuse all log-ins would not bring it back. r.mu is held.
func (r *room) keptFromRecords(disk storage.DiskSpace) int64 {
	if kept := r.kept() - raftRoom; disk.Free-kept >= disk.Reserve/4 {
		return kept
	}
	return 0
}

func (r *room) self() *report {
	m := r.member
	disk := m.config.Replica.DiskSpace()
	r.mu.Lock()
	defer r.mu.Unlock()
	own := &report{Process: m.roster.process, Name: m.name, Planned: r.planned, Uploaded: r.uploaded, Reading: map[int]uint64{},
		Data: disk.Free - disk.Reserve - disk.Merge, Records: disk.Free - disk.Reserve/2, Snapshots: unlimited, Merge: disk.Merge}
	if m.config.Replica.HasRefused() {
		r.refusedAt = clock()
	}
	own.Refusing = r.refusedAt != 0 && since(r.refusedAt) < 2*snapshotCheck
	if disk.Free < disk.Reserve/4 { // something else is filling it, and to refuse all log-ins would not stop that
		own.Records = unlimited
	}
	if m.config.NATSURL == "" {
		m.config.Replica.Keep(r.kept())
		own.Data, own.Snapshots = own.Data-r.kept(), disk.Free-disk.Reserve/8
		own.Records -= r.keptFromRecords(disk)
	} else if a := r.account; a.Reserve > 0 {
		own.Data, own.Records, own.Snapshots = min(own.Data, a.Free-a.Reserve-r.kept()), min(own.Records, a.Free-a.Reserve/2-r.keptFromRecords(a)), a.Free-a.Reserve/8
	}
	for _, s := range m.all() {
		if at := s.advanced.Load(); at != 0 && since(at) < readerPatience {
			own.Reading[s.number] = s.position().Seq
		}
	}
	return own
}

func (r *room) note(peer *report) {
	r.mu.Lock()
	defer r.mu.Unlock()
	peer.heardAt = clock()
	r.reports[peer.Process] = peer
	for process, other := range r.reports {
		if age := since(other.heardAt); age > reportLife || age > silence && other.Name == peer.Name {
			delete(r.reports, process)
		}
	}
}

// shareOut gives this member's store its part of the least room that any member has, to last until
// the next reports.
func (r *room) shareOut() {
	m := r.member
	r.mu.Lock()
	defer r.mu.Unlock()
	least, records, refusing := report{Data: unlimited}, int64(unlimited), false
	rows := records
	for _, peer := range r.reports {
		refusing, rows = refusing || peer.Refusing, min(rows, peer.Records-peer.Merge)
		if records = min(records, peer.Records); peer.Data < least.Data {
			least = *peer
		}
	}
	short := refusing || least.Data < shortBelow || r.short && least.Data < roomyAbove
	if short && !r.short {
		m.log.Error("a member's disk is nearly full; the cluster refuses new data", "member", least.Name,
			"room_for_data", least.Data, "kept_for_a_snapshot", r.kept())
	} else if r.short && !short {
		m.log.Info("every member's disk has room again")
	}
	r.short, r.unreported = short, 0
	m.config.Replica.KeepFromRows(records - rows)
	m.config.Replica.Allow(least.Data, records, int64(len(r.reports)))
}

func (r *room) isShort() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.short
}

// isReadBefore reports whether another member's copy of a shard is on its way to the message numbered seq.
func (r *room) isReadBefore(shard int, seq uint64) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, peer := range r.reports {
		if at, ok := peer.Reading[shard]; ok && at < seq && peer.Process != r.member.roster.process {
			return true
		}
	}
	return false
}

// forSnapshots returns the least room for them that a member has. r.mu is held.
func (r *room) forSnapshots() int64 {
	least := int64(unlimited)
	for _, peer := range r.reports {
		least = min(least, peer.Snapshots)
	}
	return least
}

func (r *room) fits(size int64) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return size+min(size, raftRoom) <= r.forSnapshots()
}

// beginUpload reports whether a snapshot fits beside those that others are storing.
func (r *room) beginUpload(size int64) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	all := size
	for _, peer := range r.reports {
		if peer.Process != r.member.roster.process {
			all += max(peer.Planned-peer.Uploaded, 0)
		}
	}
	if all > r.forSnapshots() {
		return false
	}
	r.planned = size
	return true
}

// claimChunk counts a chunk twice: it goes to the Raft log, and then to the stream.
func (r *room) claimChunk(size int64) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.unreported+size+min(r.unreported+size, raftRoom) > r.forSnapshots() {
		return errNoRoomForSnapshot
	}
	r.unreported, r.uploaded = r.unreported+size, r.uploaded+size
	return nil
}

func (r *room) endUpload() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.planned, r.uploaded = 0, 0
}

// measure keeps up with the size of the largest shard, and with what JetStream has left.
func (r *room) measure() {
	m := r.member
	var held [storage.Shards + 1]int64 // less what had been applied when each was measured
	for wait := time.Duration(0); pause.For(m.ctx, wait); {
		wait = snapshotCheck
		largest := int64(math.MinInt64)
		for i, s := range m.all() {
			applied := m.config.Replica.Applied()
			if h, err := s.footprint(m.ctx); err == nil {
				held[i] = h.log + h.snapshot - applied
			} else {
				wait = announceEvery
			}
			largest = max(largest, held[i])
		}
		r.mu.Lock()
		r.largest = largest
		r.mu.Unlock()
	}
}

// checkRoom fails unless the disk can take what others have written. That may use most of the reserve,
// as its owner had room for it. Changes of owner and the control shard's few keys may use all, so that
// a member that is short can still start and serve reads.
func (c *shardCopy) checkRoom(writes []storage.Write) error {
	disk := c.member.config.Replica.DiskSpace()
	left := disk.Free - disk.Reserve/8
	if len(writes) == 0 || c.number == storage.ControlShard {
		left = disk.Free + disk.Backlog - 1<<20
	}
	starved := left < 2*storage.SizeOf(writes)
	if c.starved.Store(starved); starved {
		return errNoRoomForCopy
	}
	return nil
}

// awaitRoom holds up a restore, which could only begin again if it failed. It stops well before the
// cluster would refuse log-ins on this member's account.
func (c *shardCopy) awaitRoom(ctx context.Context, page []storage.Write) error {
	m := c.member
	for waited := false; ; waited = true {
		disk := m.config.Replica.DiskSpace()
		if c.checkRoom(page) == nil && (c.number == storage.ControlShard || disk.Free-2*storage.SizeOf(page) > disk.Reserve*3/4) {
			return nil
		}
		if !waited {
			m.log.Warn("a shard is held up", "shard", c.log.name, "error", errNoRoomForCopy)
		}
		if !pause.For(ctx, time.Second) {
			return ctx.Err()
		}
	}
}

// isStarved reports whether a copy cannot follow its log, so that the member could not take that shard.
func (m *Member) isStarved() bool {
	for _, s := range m.all() {
		if s.starved.Load() {
			return true
		}
	}
	return false
}
