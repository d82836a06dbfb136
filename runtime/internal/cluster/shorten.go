package cluster

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/tenon-gateway/tenon/internal/pause"
	"github.com/tenon-gateway/tenon/storage"
)

const (
	snapshotCheck = 5 * time.Second
	// maxLogAge bounds how long what has been deleted stays in a log.
	maxLogAge = 24 * time.Hour
	// discardEvery bounds how long the upload of a replaced owner stays, if that owner cannot remove it.
	discardEvery = 10 * time.Minute

	// A member rests this many times as long as it took to weigh a shard, before it weighs it again.
	weighRest, weighRestWhileShort = 100, 4
	// While room is short, a snapshot is worth taking if it frees this part of what the shard has in
	// JetStream, and at least minGain.
	gainPartWhileShort, minGain = 16, 1 << 20
)

// upkeep is what keepLogsShort remembers of a shard.
type upkeep struct {
	discarded int64 // when, or 0 if something may be left that the latest snapshot has replaced

	weight      int64 // what a snapshot came to
	weighedSeq  uint64
	weighedAt   int64
	weighedTime time.Duration
}

// keepLogsShort looks after the shards that the member owns, and with the first after the control shard.
func (m *Member) keepLogsShort() {
	for pause.For(m.ctx, snapshotCheck) {
		for i, s := range m.all() {
			if !m.shards[i%storage.Shards].open.Load() || !m.lease.isValid() {
				s.upkeep.discarded = 0
			} else if err := s.shorten(m.ctx); err != nil && m.ctx.Err() == nil {
				m.log.Warn("a shard's log was not shortened", "shard", s.log.name, "error", err)
			}
		}
	}
}

// shorten takes a snapshot if one is due. What the last one replaced goes first, so a shard never has
// more than two.
func (c *shardCopy) shorten(ctx context.Context) error {
	if err := c.tidy(ctx); err != nil || c.upkeep.discarded == 0 {
		return err
	}
	size, err := c.dueSnapshot(ctx)
	if size == 0 || err != nil {
		return err
	}
	room := &c.member.room
	if !room.beginUpload(size) { // another member's has the room
		return nil
	}
	defer room.endUpload()
	c.upkeep.discarded = 0
	if err = c.takeSnapshot(ctx); err == nil {
		pause.For(ctx, 5*announceEvery) // lets followers that keep up get past it
	}
	return errors.Join(err, c.tidy(ctx))
}

// tidy discards if that is due. It waits for a member that is working its way towards the latest
// snapshot, which would otherwise have to start again, and might never get there.
func (c *shardCopy) tidy(ctx context.Context) error {
	if at := c.upkeep.discarded; at != 0 && since(at) < discardEvery {
		return nil
	}
	c.upkeep.discarded = 0
	latest, err := c.latestSnapshot(ctx)
	if room := &c.member.room; err != nil || room.isReadBefore(c.number, latest.Position.Seq) && !room.isShort() {
		return err
	}
	if err = c.discard(ctx); err == nil {
		c.upkeep.discarded = clock()
	}
	return err
}

// footprint is what JetStream has of a shard. A new snapshot is at most about as large as the two together.
type footprint struct {
	log, snapshot int64
	seq           uint64 // of the snapshot
	old           bool   // the log is
}

func (c *shardCopy) footprint(ctx context.Context) (h footprint, err error) {
	state, err := c.log.state(ctx)
	if err != nil {
		return h, err
	}
	last, err := c.latestSnapshot(ctx)
	if err == nil && last.revision == 0 { // the note of the genesis has no sizes
		err = attempt(ctx, func(ctx context.Context) error {
			info, err := c.member.snapshots.GetInfo(ctx, last.Object)
			if err == nil {
				last.Size = info.Size
			} else if errors.Is(err, jetstream.ErrObjectNotFound) {
				return nil
			}
			return err
		})
	}
	return footprint{log: int64(state.Bytes), snapshot: int64(last.Size), seq: last.Position.Seq,
		old: state.Msgs > 1 && time.Since(state.FirstTime) > maxLogAge}, err
}

// dueSnapshot returns the size of the snapshot to take now, or 0. One is due once the log is longer
// than the last, so that the work stays in proportion to what is written, or if it would free much.
func (c *shardCopy) dueSnapshot(ctx context.Context) (int64, error) {
	m := c.member
	h, err := c.footprint(ctx)
	if err != nil || c.position().Seq <= h.seq {
		return 0, err
	}
	held, due := h.log+h.snapshot, h.old || h.log >= max(m.config.SnapshotBytes, h.snapshot)
	if due && m.room.fits(held) {
		return held, nil
	}
	gain, rest := max(held/2, m.config.SnapshotBytes), time.Duration(weighRest)
	if m.room.isShort() {
		gain, rest = max(held/gainPartWhileShort, minGain), weighRestWhileShort
	}
	if !due && held < gain {
		return 0, nil
	}
	u := &c.upkeep
	fresh := u.weighedSeq != c.position().Seq
	if fresh {
		if since(u.weighedAt) < rest*u.weighedTime {
			return 0, nil
		}
		if err := c.weigh(ctx); err != nil {
			return 0, err
		}
	}
	switch {
	case !due && held-u.weight < gain:
	case m.room.fits(u.weight):
		return u.weight, nil
	case fresh:
		return 0, fmt.Errorf("%w of %d MiB: delete data, or enlarge the disks", errNoRoomForSnapshot, u.weight>>20)
	}
	return 0, nil
}

// weigh makes a snapshot only to count its bytes. Nothing cheaper tells how much of a log has since
// been deleted, overwritten or has expired.
func (c *shardCopy) weigh(ctx context.Context) error {
	var size byteCount
	var at position
	began := clock()
	err := writePages(&size, c.scanTo(ctx, &at))
	u := &c.upkeep
	if u.weighedAt, u.weighedTime = clock(), since(began); err == nil {
		u.weight, u.weighedSeq = int64(size), at.Seq
	}
	return err
}

type byteCount int64

func (n *byteCount) Write(p []byte) (int, error) {
	*n += byteCount(len(p))
	return len(p), nil
}
