package cluster

import (
	"bufio"
	"context"
	"crypto/rand"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/klauspost/compress/zstd"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/tenon-gateway/tenon/internal/pause"
	"github.com/tenon-gateway/tenon/storage"
)

const (
	snapshotCheck = 5 * time.Second
	// maxLogAge bounds how long what has been deleted stays in a log.
	maxLogAge    = 24 * time.Hour
	snapshotTime = time.Hour
	maxPage      = 256 << 20
)

// snapshot names an object that holds a shard as of a position: zstd of pages of writes, each after
// its length. The object store checks its digest.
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
	object, err := m.download(ctx, s.Object)
	if err != nil {
		return err
	}
	defer object.Close()
	c.applied.Store(nil)
	if err := m.config.Replica.Apply([]storage.Write{{Key: c.positionWrite(position{}).Key, Delete: true}}); err != nil {
		return err
	}
	if err := m.config.Replica.Wipe(ctx, c.number); err != nil {
		return err
	}
	if err := readPages(object, m.config.Replica.Apply); err != nil {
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

func readPages(from io.Reader, apply func([]storage.Write) error) error {
	unpacked, err := zstd.NewReader(from, zstd.WithDecoderConcurrency(1))
	if err != nil {
		return err
	}
	defer unpacked.Close()
	for r := bufio.NewReader(unpacked); ; {
		size, err := binary.ReadUvarint(r)
		if err != nil || size > maxPage {
			return errors.Join(errDamaged, err)
		}
		if size == 0 {
			_, err := io.Copy(io.Discard, r) // the checksums come at the end
			return err
		}
		page := make([]byte, size)
		if _, err := io.ReadFull(r, page); err != nil {
			return err
		}
		writes, err := decodeWrites(page)
		if err == nil {
			err = apply(writes)
		}
		if err != nil {
			return err
		}
	}
}

// upload stores the pages that scan gives as an object, and returns its size.
func (m *Member) upload(ctx context.Context, name string, scan func(page func([]storage.Write) error) error) (uint64, error) {
	ctx, cancel := context.WithTimeout(ctx, snapshotTime)
	defer cancel()
	r, w := io.Pipe()
	done := make(chan struct{})
	go func() {
		defer close(done)
		packed, _ := zstd.NewWriter(w, zstd.WithEncoderConcurrency(1), zstd.WithEncoderLevel(zstd.SpeedFastest)) // fails only on a bad option
		err := scan(func(writes []storage.Write) error {
			page := appendWrites(nil, writes)
			_, err := packed.Write(append(binary.AppendUvarint(nil, uint64(len(page))), page...))
			return err
		})
		_, endErr := packed.Write([]byte{0})
		w.CloseWithError(errors.Join(err, endErr, packed.Close()))
	}()
	info, err := m.snapshots.Put(ctx, jetstream.ObjectMeta{Name: name}, r)
	_ = r.Close()
	<-done
	if err != nil {
		return 0, err
	}
	return info.Size, nil
}

// keepLogsShort looks after the shards that the member owns, and with the first after the control shard.
func (m *Member) keepLogsShort() {
	for pause.For(m.ctx, snapshotCheck) {
		for i, s := range m.all() {
			if !m.shards[i%storage.Shards].open.Load() || !m.lease.isValid() {
				s.discarded = false
				continue
			}
			err := s.shorten(m.ctx)
			if !s.discarded {
				err = errors.Join(err, s.discard(m.ctx))
			}
			if err != nil && m.ctx.Err() == nil {
				m.log.Warn("a shard's log was not shortened", "shard", s.log.name, "error", err)
			}
		}
	}
}

// shorten takes a snapshot once the log is longer than the last one, so that the work stays in
// proportion to what is written.
func (c *shardCopy) shorten(ctx context.Context) error {
	m := c.member
	state, err := c.log.state(ctx)
	old := state.Msgs > 1 && time.Since(state.FirstTime) > maxLogAge
	if err != nil || !old && state.Bytes < uint64(m.config.SnapshotBytes) {
		return err
	}
	last, err := c.latestSnapshot(ctx)
	if err != nil || !old && state.Bytes < last.Size || c.position().Seq <= last.Position.Seq {
		return err
	}
	next := snapshot{Object: c.log.name + "-" + rand.Text()}
	next.Size, err = m.upload(ctx, next.Object, func(page func([]storage.Write) error) error {
		stored, err := m.config.Replica.Scan(ctx, c.number, c.positionWrite(position{}).Key, page)
		if err != nil {
			return err
		}
		return json.Unmarshal(stored, &next.Position)
	})
	if err != nil {
		return err
	}
	note, _ := json.Marshal(next) // nothing in it can fail
	c.discarded = false
	if err := attempt(ctx, func(ctx context.Context) (err error) {
		c.noted, err = m.notes.Update(ctx, c.snapshotNote(), note, last.revision)
		return err
	}); err != nil {
		return err // the note may have been stored, so the object stays
	}
	m.log.Info("took a snapshot of a shard", "shard", c.log.name, "seq", next.Position.Seq, "bytes", next.Size)
	pause.For(ctx, 5*announceEvery) // lets followers that keep up get past it
	return nil
}

// discard removes the messages and the snapshots that the latest snapshot has replaced. They hold
// what tenants have deleted, so it is repeated after a failure and by each new owner.
func (c *shardCopy) discard(ctx context.Context) error {
	m := c.member
	ctx, cancel := context.WithTimeout(ctx, commitTime)
	defer cancel()
	latest, err := c.latestSnapshot(ctx)
	if err != nil || latest.revision == 0 {
		c.discarded = err == nil && c.noted == 0
		return err
	}
	// The last message stays, so that a copy that is behind finds a gap and not an empty log.
	if err := c.log.stream.Purge(ctx, jetstream.WithPurgeSequence(latest.Position.Seq)); err != nil {
		return err
	}
	var g genesis
	if _, err := m.note(ctx, genesisNote, &g); err != nil {
		return err
	}
	objects, err := m.snapshots.List(ctx)
	if err != nil {
		return err
	}
	// They come in the order of their completion, and one after the latest may yet be noted.
	at := slices.IndexFunc(objects, func(o *jetstream.ObjectInfo) bool { return o.Name == latest.Object })
	for _, o := range objects[:max(at, 0)] {
		if o.Name == g.object(c.number) || strings.HasPrefix(o.Name, c.log.name+"-") {
			if err := m.snapshots.Delete(ctx, o.Name); err != nil {
				return err
			}
		}
	}
	c.discarded = at >= 0 && latest.revision >= c.noted // a replica that is behind may have answered
	return nil
}
