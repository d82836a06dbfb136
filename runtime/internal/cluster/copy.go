package cluster

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/tenon-gateway/tenon/internal/pause"
	"github.com/tenon-gateway/tenon/storage"
)

// applyBytes is where a follower stops merging records into one write to its database.
const applyBytes = 1 << 20

// shardCopy is this member's copy of a shard. Its position is stored with the writes that lead to it.
type shardCopy struct {
	member *Member
	number int
	log    shardLog

	mu      sync.Mutex               // held while the copy changes
	reader  reader                   // at or, within a record, ahead of applied
	applied atomic.Pointer[position] // nil until the copy is whole

	advanced atomic.Int64 // when it last took something from the log or a snapshot
	starved  atomic.Bool  // the disk or the database cannot take what comes next
	failedOn string       // the snapshot of the last restore that failed; c.mu guards it
	upkeep   upkeep
}

func (c *shardCopy) positionWrite(p position) storage.Write {
	value, _ := json.Marshal(p) // nothing in it can fail
	return storage.Write{Key: fmt.Sprintf("position:%02d", c.number), Value: value}
}

// position returns how far the copy has come, or the zero value.
func (c *shardCopy) position() position {
	if p := c.applied.Load(); p != nil {
		return *p
	}
	return position{}
}

func (c *shardCopy) moveTo(p position) {
	c.reader = reader{position: p}
	c.applied.Store(&p)
}

// load finds the stored position, or else starts from a snapshot. c.mu is held.
func (c *shardCopy) load(ctx context.Context) error {
	if c.applied.Load() != nil {
		return nil
	}
	stored, found, err := c.member.config.Replica.Get(c.positionWrite(position{}).Key)
	if err != nil {
		return err
	}
	var p position
	if !found || json.Unmarshal(stored, &p) != nil {
		return c.restore(ctx, 0)
	}
	c.moveTo(p)
	return nil
}

// sync brings the copy up to the end of the log.
func (c *shardCopy) sync(ctx context.Context) error {
	state, err := c.log.state(ctx)
	if err != nil {
		return err
	}
	return c.catchUp(ctx, state.LastSeq)
}

// catchUp reads the log at least up to the message numbered target.
func (c *shardCopy) catchUp(ctx context.Context, target uint64) error {
	if p := c.applied.Load(); p != nil && p.Seq >= target {
		return nil
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if err := c.load(ctx); err != nil {
		return err
	}
	for empty := 0; c.reader.Seq < target; {
		messages, err := c.log.fetch(ctx, c.reader.Seq+1, fetchMessages)
		switch {
		case errors.Is(err, errTrimmed):
			err = c.restore(ctx, c.reader.Seq+1)
		case len(messages) > 0:
			if empty, err = 0, c.apply(messages); err == nil {
				c.advanced.Store(clock())
			}
		case err == nil: // that replica is behind
			if empty++; empty == 100 || !pause.For(ctx, retryPause/5) {
				err = fmt.Errorf("%s does not give message %d", c.log.name, c.reader.Seq+1)
			}
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// apply writes the whole records among messages to the database. c.mu is held.
func (c *shardCopy) apply(messages [][]byte) (err error) {
	defer func() {
		if err != nil { // applying a record twice does no harm
			c.reader = reader{position: c.position()}
		}
	}()
	var merged []storage.Write
	reached, size := c.position(), int64(0)
	for _, m := range messages {
		writes, err := c.reader.add(m)
		if err != nil {
			return fmt.Errorf("%s, message %d: %w", c.log.name, c.reader.Seq+1, err)
		}
		if c.reader.parts != nil {
			continue
		}
		more := storage.SizeOf(writes)
		if size > 0 && size+more > applyBytes {
			if err := c.store(merged, reached); err != nil {
				return err
			}
			merged, size = nil, 0
		}
		merged, size, reached = append(merged, writes...), size+more, c.reader.position
	}
	if reached.Seq == c.position().Seq { // all are parts of a record that has not ended
		return nil
	}
	return c.store(merged, reached)
}

func (c *shardCopy) store(writes []storage.Write, p position) error {
	if err := c.checkRoom(writes); err != nil {
		return err
	}
	if err := c.member.config.Replica.Apply(append(writes, c.positionWrite(p))); err != nil {
		c.starved.Store(true)
		return err
	}
	c.applied.Store(&p)
	if c.number == storage.ControlShard && c.member.started.Load() {
		keys := make([]string, len(writes))
		for i, w := range writes {
			keys[i] = w.Key
		}
		c.member.host.ControlChanged(keys)
	}
	return nil
}

// write appends a record after what the copy has read, and applies it. c.mu is held.
func (c *shardCopy) write(ctx context.Context, record []byte) error {
	messages := split(c.reader.position, record)
	if err := c.log.append(ctx, c.reader.Seq, messages); err != nil {
		return err
	}
	return c.apply(messages)
}
