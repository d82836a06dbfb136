package cluster

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/tenon-gateway/tenon/storage"
)

var errReplaced = errors.New("a newer snapshot has replaced it")

// snapshot names an object that holds a shard as of a position.
type snapshot struct {
	Object   string   `json:"object"`
	Size     uint64   `json:"size"`
	Position position `json:"position"`

	revision uint64 // of its note, or 0 for that of the genesis
}

func (c *shardCopy) snapshotNote() string { return "snapshot." + c.log.name }

// note reads one of the cluster's notes, and returns its revision or 0.
func (m *Member) note(ctx context.Context, key string, into any) (revision uint64, err error) {
	err = attempt(ctx, func(ctx context.Context) error {
		entry, err := m.notes.Get(ctx, key)
		if errors.Is(err, jetstream.ErrKeyNotFound) {
			return nil
		} else if err != nil {
			return err
		}
		revision = entry.Revision()
		return json.Unmarshal(entry.Value(), into)
	})
	return revision, err
}

func (c *shardCopy) latestSnapshot(ctx context.Context) (s snapshot, err error) {
	if s.revision, err = c.member.note(ctx, c.snapshotNote(), &s); err != nil || s.revision != 0 {
		return s, err
	}
	var g genesis
	if found, err := c.member.note(ctx, genesisNote, &g); err != nil || found == 0 {
		return s, errors.Join(err, errors.New("the cluster's first snapshot cannot be found"))
	}
	return snapshot{Object: g.object(c.number)}, nil
}

// restore replaces the copy with the latest snapshot, which must reach the message numbered least.
// c.mu is held.
func (c *shardCopy) restore(ctx context.Context, least uint64) error {
	m := c.member
	s, err := c.latestSnapshot(ctx)
	if err != nil {
		return err
	}
	if s.Position.Seq < least {
		return fmt.Errorf("%s lacks message %d, and no snapshot has it: %w", c.log.name, least, errTrimmed)
	}
	ctx = m.ctx // not the caller's: half a snapshot is of no use
	// The owner waits for a copy that advances. It must not for a snapshot that is damaged.
	advance := func() {
		if c.failedOn != s.Object {
			c.advanced.Store(clock())
		}
	}
	advance()
	object, err := m.download(ctx, s.Object, func(ctx context.Context) error {
		if now, err := c.latestSnapshot(ctx); err == nil && now.revision > s.revision {
			return errReplaced
		}
		return nil
	})
	if err != nil {
		return fmt.Errorf("snapshot of %s: %w", c.log.name, err)
	}
	c.applied.Store(nil)
	if err := m.config.Replica.Apply([]storage.Write{{Key: c.positionWrite(position{}).Key, Delete: true}}); err != nil {
		return err
	}
	if err := m.config.Replica.Wipe(ctx, c.number); err != nil {
		return err
	}
	if err := readPages(object, func(page []storage.Write) error {
		if err := c.awaitRoom(ctx, page); err != nil {
			return err
		}
		advance()
		return m.config.Replica.Apply(page)
	}); err != nil {
		c.failedOn = s.Object
		return fmt.Errorf("snapshot of %s: %w", c.log.name, err)
	}
	if err := m.config.Replica.Apply([]storage.Write{c.positionWrite(s.Position)}); err != nil {
		return err
	}
	if c.number == storage.ControlShard && m.started.Load() {
		m.host.ControlChanged(nil)
	}
	c.moveTo(s.Position)
	if s.revision != 0 {
		m.log.Info("restored a shard from a snapshot", "shard", c.log.name, "seq", s.Position.Seq)
	}
	return nil
}

// scanTo returns a scanner of the copy, which leaves in at the position that it has read.
func (c *shardCopy) scanTo(ctx context.Context, at *position) scanner {
	return func(page func([]storage.Write) error) error {
		stored, err := c.member.config.Replica.Scan(ctx, c.number, c.positionWrite(position{}).Key, page)
		if err != nil {
			return err
		}
		return json.Unmarshal(stored, at)
	}
}

// takeSnapshot stores the copy as the latest snapshot. Whatever its outcome, discard must follow.
func (c *shardCopy) takeSnapshot(ctx context.Context) error {
	m := c.member
	t, err := c.takeTurn(ctx)
	if err != nil || c.position().Seq <= t.latest.Position.Seq {
		return err
	}
	next := snapshot{Object: c.objectOf(t)}
	wanted := func(ctx context.Context) error { return c.checkTurn(ctx, t) }
	if next.Size, err = m.upload(ctx, next.Object, wanted, c.scanTo(ctx, &next.Position)); err != nil {
		return err
	}
	if err := insist(ctx, func(ctx context.Context) error {
		_, err := c.noteAfter(ctx, t.revision, c.snapshotNote(), next)
		if err == nil {
			return nil
		}
		if now, _ := c.latestSnapshot(ctx); now.Object == next.Object { // only the answer was lost
			return nil
		} else if now.revision > t.revision || wanted(ctx) != nil {
			return finalError{errTurnOver}
		}
		return err
	}); err != nil {
		return err
	}
	m.log.Info("took a snapshot of a shard", "shard", c.log.name, "seq", next.Position.Seq, "bytes", next.Size)
	return nil
}
