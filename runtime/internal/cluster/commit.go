package cluster

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/tenon-gateway/tenon/internal/pause"
	"github.com/tenon-gateway/tenon/storage"
)

const (
	// commitTime outlasts an election of a stream's leader.
	commitTime = 12 * time.Second
	// maxBehind is how long a member may lack records of the control shard and still take requests.
	maxBehind = time.Second
)

// A batch that changes both a tenant's keys and the gateway's must reach two logs. The shard's
// record carries the gateway's writes as an intent, under a rising number, and the control shard
// notes the last intent that it has had from each shard. A new owner finishes what the old one left.
func intentKey(shard int) string { return storage.ShardKey(shard, "intent") }

func doneKey(shard int) string {
	return storage.ShardKey(storage.ControlShard, fmt.Sprintf("done:%02d", shard))
}

// part is what one flush has for one shard.
type part struct {
	shard           *shard
	writes, control []storage.Write
	reached         position
	err             error
}

// Append implements storage.Log. A shard for which it fails is given up, and settled from its log
// by whoever claims it next.
func (m *Member) Append(writes []storage.Write) (err error) {
	var byShard [storage.Shards]part
	var unfenced []storage.Write
	for _, w := range writes {
		switch number, via := storage.ShardOf(w); {
		case number != storage.ControlShard:
			byShard[number].writes = append(byShard[number].writes, w)
		case via != storage.ControlShard:
			byShard[via].control = append(byShard[via].control, w)
		default:
			unfenced = append(unfenced, w)
		}
	}
	var parts []*part
	for i := range byShard {
		if p := &byShard[i]; len(p.writes)+len(p.control) > 0 {
			if !m.shards[i].writable.Load() { // nothing has been sent, so the other shards can be kept
				return fmt.Errorf("%w: this member does not own shard %d", storage.ErrCluster, i)
			}
			p.shard, parts = m.shards[i], append(parts, p)
		}
	}
	defer func() {
		for _, p := range parts {
			if err != nil {
				p.shard.lose()
			}
		}
	}()
	ctx, cancel := context.WithTimeout(m.ctx, commitTime)
	defer cancel()
	if err := m.commitParts(ctx, parts); err != nil {
		return err
	}
	var intents []int
	for _, p := range parts {
		if len(p.control) > 0 {
			intents = append(intents, p.shard.number)
		}
	}
	if len(intents)+len(unfenced) > 0 {
		if err := m.decide(ctx, func() ([]storage.Write, error) { return m.unfinished(intents, unfenced) }); err != nil {
			return fmt.Errorf("%w: %w", storage.ErrCluster, err)
		}
	}
	return nil
}

// commitParts appends to the shards' logs side by side, and then applies it all in one write.
func (m *Member) commitParts(ctx context.Context, parts []*part) error {
	for _, p := range parts {
		p.shard.mu.Lock()
		defer p.shard.mu.Unlock()
	}
	var appending sync.WaitGroup
	for i, p := range parts {
		if i == len(parts)-1 {
			p.append(ctx)
		} else {
			appending.Go(func() { p.append(ctx) })
		}
	}
	appending.Wait()
	var all []storage.Write
	for _, p := range parts {
		if p.err != nil {
			return fmt.Errorf("%w: %w", storage.ErrCluster, p.err)
		}
		all = append(append(all, p.writes...), p.shard.positionWrite(p.reached))
	}
	if len(all) == 0 {
		return nil
	}
	if err := m.config.Replica.Apply(all); err != nil {
		return err
	}
	for _, p := range parts {
		p.shard.moveTo(p.reached)
	}
	return nil
}

func (p *part) append(ctx context.Context) {
	s := p.shard
	p.reached = s.position()
	// A backup may have brought the copy past a new owner's record, where the log would not fence it.
	if session := s.session.Load(); !s.writable.Load() || session == nil || *session != p.reached.Owner {
		p.err = fmt.Errorf("this member does not own shard %d", s.number)
		return
	}
	if len(p.control) > 0 {
		intent := appendWrites(binary.BigEndian.AppendUint64(nil, p.reached.Seq+1), p.control)
		p.writes = append(p.writes, storage.Write{Key: intentKey(s.number), Value: intent})
	}
	messages := split(p.reached, appendWrites([]byte{kindWrites}, p.writes))
	p.err = s.log.append(ctx, p.reached.Seq, messages)
	p.reached.Seq, p.reached.Hash = p.reached.Seq+uint64(len(messages)), slices.Clone(messages[len(messages)-1][:sha256.Size])
}

// unfinished adds to writes those of the shards' intents that the control shard has not had.
func (m *Member) unfinished(shards []int, writes []storage.Write) ([]storage.Write, error) {
	writes = slices.Clip(writes)
	for _, number := range shards {
		intent, _, err := m.config.Replica.Get(intentKey(number))
		if err != nil {
			return nil, err
		}
		done, _, err := m.config.Replica.Get(doneKey(number))
		if err != nil {
			return nil, err
		}
		if len(intent) < 8 || string(intent[:8]) <= string(done) {
			continue
		}
		intended, err := decodeWrites(intent[8:])
		if err != nil {
			return nil, err
		}
		writes = append(append(writes, intended...), storage.Write{Key: doneKey(number), Value: intent[:8]})
	}
	return writes, nil
}

// Decide implements storage.Cluster.
func (m *Member) Decide(choose func() ([]storage.Write, error)) error {
	ctx, cancel := context.WithTimeout(m.ctx, commitTime)
	defer cancel()
	return m.decide(ctx, choose)
}

// decide appends what choose returns to the control shard, provided that nothing has been appended
// since the copy that choose read. So when it returns, the copy has been current.
func (m *Member) decide(ctx context.Context, choose func() ([]storage.Write, error)) error {
	m.deciding.Lock()
	defer m.deciding.Unlock()
	defer m.roster.announce()
	c := m.control
	for {
		c.mu.Lock()
		after := c.reader.Seq
		var writes []storage.Write
		err := c.load(ctx)
		if err == nil {
			writes, err = choose()
		}
		if err == nil { // the mark keeps two members from each taking one record for its own
			mark := storage.Write{Key: storage.ShardKey(storage.ControlShard, "mark"), Value: []byte(rand.Text())}
			err = c.write(ctx, appendWrites([]byte{kindWrites}, append(slices.Clip(writes), mark)))
		}
		c.mu.Unlock()
		if !errors.Is(err, errTaken) {
			return err
		}
		if err := c.catchUp(ctx, after+1); err != nil {
			return err
		}
		_ = c.sync(ctx) // without it, the next try only learns of one more message
	}
}

// followControl applies what other members say that they have.
func (m *Member) followControl() {
	c := m.control
	for pause.UntilWoken(m.ctx, announceEvery, c.wake) {
		if target := m.roster.furthest(c.number); target > c.position().Seq {
			m.behind.CompareAndSwap(0, clock())
			if c.report(c.catchUp(m.ctx, target)) {
				continue
			}
		}
		m.behind.Store(0)
	}
}

func (m *Member) isBehind() bool {
	at := m.behind.Load()
	return at != 0 && since(at) > maxBehind || m.control.applied.Load() == nil
}
