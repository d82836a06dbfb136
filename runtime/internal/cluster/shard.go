package cluster

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/tenon-gateway/tenon/internal/pause"
	"github.com/tenon-gateway/tenon/storage"
)

const (
	shardTick = 100 * time.Millisecond
	// settleTime is how long a member must have been ready before others hand shards to it.
	settleTime = time.Second
)

// shard is a copy, and this member's hold on it. Only its own goroutine takes or gives up that hold.
type shard struct {
	shardCopy
	wake  chan struct{}
	vigil vigil

	session  atomic.Pointer[string] // under which it is held, or nil
	writable atomic.Bool            // the log ends with this member's own record
	open     atomic.Bool            // requests may enter
	requests atomic.Int64
	problem  atomic.Pointer[string]
}

func shardLabel(number int) string {
	if number == storage.ControlShard {
		return "control"
	}
	return fmt.Sprintf("%02d", number)
}

func newShard(m *Member, number int) *shard {
	label := shardLabel(number)
	return &shard{wake: make(chan struct{}, 1),
		shardCopy: shardCopy{member: m, number: number, log: shardLog{member: m, name: "tenon-" + label, subject: "tenon.log." + label}}}
}

func (s *shard) isHeld() bool { return s.session.Load() != nil }

// lose stops requests and writes at once. The shard's goroutine does the rest.
func (s *shard) lose() {
	s.writable.Store(false)
	s.open.Store(false)
	pause.Wake(s.wake)
}

// report logs a problem when it is new, and says whether there is one.
func (s *shard) report(err error) bool {
	if err == nil || s.member.ctx.Err() != nil {
		s.problem.Store(nil)
		return err != nil
	}
	if old := s.problem.Swap(new(err.Error())); old == nil || *old != err.Error() {
		s.member.log.Warn("a shard is held up", "shard", s.log.name, "error", err)
	}
	return true
}

func (s *shard) run() {
	m := s.member
	for pause.UntilWoken(m.ctx, shardTick, s.wake) {
		held := s.session.Load()
		switch {
		case held == nil:
			if s.report(s.follow()) {
				pause.For(m.ctx, 5*retryPause)
			}
		case !s.writable.Load() || *held != m.lease.current():
			s.lose()
			m.host.Release(s.number)
			s.session.Store(nil)
		case m.leaving.Load() || s.isWantedElsewhere():
			s.report(s.handOver())
		}
	}
}

func (s *shard) isWantedElsewhere() bool {
	m := s.member
	peer := m.wanted(s.number)
	return peer != nil && peer.Process != m.roster.process && since(peer.firstHeardAt) > settleTime && m.lease.isValid() &&
		since(m.lease.validSince.Load()) > settleTime
}

// follow applies what others have, and claims the shard if that falls to this member.
func (s *shard) follow() error {
	m := s.member
	if err := s.catchUp(m.ctx, m.roster.furthest(s.number)); err != nil {
		return err
	}
	session, owner := m.lease.current(), s.position().Owner
	peer := m.wanted(s.number)
	mine := m.lease.isValid() && !m.leaving.Load() && (owner == session || peer != nil && peer.Process == m.roster.process)
	if owner != "" && owner != session {
		other, ended := m.roster.withSession(owner), false
		if other != nil && other.Ready {
			return nil
		}
		// An owner that is heard may only be waiting, as this member did, for the leases to have a leader.
		mayEnd := mine && (other == nil || since(m.lease.validSince.Load()) > leaseTime)
		_ = attempt(m.ctx, func(ctx context.Context) error {
			ended = s.vigil.hasEnded(ctx, m, owner, mayEnd)
			return nil
		})
		mine = mine && ended
	}
	if !mine {
		return nil
	}
	return s.claim(session, owner)
}

// claim appends a new epoch to the log, after which the last owner's appends no longer fit.
func (s *shard) claim(session, from string) error {
	m := s.member
	// Any replica's word will do, and spares a wait: after too short a log, the append does not fit.
	info, err := s.log.info(m.ctx)
	if err == nil {
		err = s.catchUp(m.ctx, info.State.LastSeq)
	}
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(m.ctx, commitTime)
	defer cancel()
	s.mu.Lock()
	err = errTaken
	if owner := s.reader.Owner; owner == "" || owner == from {
		err = s.write(ctx, append([]byte{kindOwner}, session...))
	}
	s.mu.Unlock()
	if errors.Is(err, errTaken) {
		return nil
	}
	if err == nil {
		err = m.decide(ctx, func() ([]storage.Write, error) { return m.unfinished([]int{s.number}, nil) })
	}
	if err == nil { // the control shard is now current
		err = m.checkSettings()
	}
	if err != nil {
		return err
	}
	s.session.Store(&session)
	s.writable.Store(true)
	m.host.Serve(s.number)
	s.open.Store(true)
	m.log.Debug("serving a shard", "shard", s.number, "epoch", s.position().Epoch)
	return nil
}

// handOver lets requests in progress end, while new ones wait for the next owner.
func (s *shard) handOver() error {
	m := s.member
	s.open.Store(false)
	ctx, cancel := context.WithTimeout(m.ctx, m.config.DrainTime)
	defer cancel()
	for s.requests.Load() > 0 && pause.For(ctx, time.Millisecond) {
		continue
	}
	m.host.Drain(s.number)
	m.host.Release(s.number)
	defer s.session.Store(nil)
	defer m.roster.announce()
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.writable.Swap(false) {
		return nil
	}
	ctx, cancel = context.WithTimeout(m.ctx, leaseTime)
	defer cancel()
	return s.write(ctx, []byte{kindOwner})
}
