package cluster

import (
	"context"
	"crypto/rand"
	"errors"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/tenon-gateway/tenon/internal/pause"
)

// A member holds its shards under one lease: a key that it rewrites again and again. It counts the
// lease from before it sent a renewal, and another member counts from after it first saw that one, so
// they need no common time, only clocks whose rates differ by less than leaseMargin allows.
const (
	leaseTime   = 3 * time.Second
	leaseMargin = 500 * time.Millisecond
	renewEvery  = 500 * time.Millisecond

	leaseLive  = "live"
	leaseEnded = "ended"
)

// lease is this member's session. One that has been ended never holds again.
type lease struct {
	session    atomic.Pointer[string]
	validUntil atomic.Int64
	validSince atomic.Int64
	revision   uint64
}

func (l *lease) isValid() bool { return clock() < l.validUntil.Load() }

func (l *lease) current() string {
	if s := l.session.Load(); s != nil {
		return *s
	}
	return ""
}

func (m *Member) keepLease() {
	for wait := time.Duration(0); pause.For(m.ctx, wait); {
		wait = renewEvery
		if m.checkSettings() != nil {
			m.lease.validUntil.Store(0)
		} else if attempt(m.ctx, func(ctx context.Context) error { return m.lease.renew(ctx, m) }) != nil {
			wait = retryPause
		}
	}
}

func (l *lease) renew(ctx context.Context, m *Member) error {
	if l.current() == "" {
		l.revision = 0
		l.session.Store(new(rand.Text()))
	}
	sent := clock()
	brief, cancel := context.WithTimeout(ctx, attemptTime/2)
	defer cancel()
	revision, err := m.leases.Update(brief, l.current(), []byte(leaseLive), l.revision)
	if err == nil {
		if !l.isValid() {
			l.validSince.Store(sent)
			defer m.roster.announce()
			defer pause.Wake(m.holdings.wake)
		}
		l.revision = revision
		l.validUntil.Store(sent + int64(leaseTime))
		return nil
	}
	// A renewal that seemed to fail may have been stored, or another member may have ended the session.
	entry, readErr := m.leases.Get(ctx, l.current())
	switch {
	case readErr == nil && string(entry.Value()) == leaseLive:
		l.revision = max(l.revision, entry.Revision())
	case readErr == nil, errors.Is(readErr, jetstream.ErrKeyNotFound) && l.revision != 0 && !l.isValid():
		m.log.Warn("this member's lease has ended; it gives up its shards and joins again")
		l.validUntil.Store(0)
		l.session.Store(nil)
	}
	return err
}

// giveUp spares the others the wait for a lease that will not be renewed.
func (l *lease) giveUp(m *Member) {
	valid := l.isValid()
	l.validUntil.Store(0)
	if valid {
		_ = attempt(context.Background(), func(ctx context.Context) error {
			_, err := m.leases.Put(ctx, l.current(), []byte(leaseEnded))
			return err
		})
	}
}

// vigil watches another member's lease.
type vigil struct {
	session  string
	revision uint64
	since    int64
}

// hasEnded reports whether session can no longer serve. It ends a lease that has not been renewed
// for its whole time, if mayEnd is set.
func (v *vigil) hasEnded(ctx context.Context, m *Member, session string, mayEnd bool) bool {
	var revision uint64
	entry, err := m.leases.Get(ctx, session)
	switch {
	case err == nil && string(entry.Value()) == leaseEnded:
		return true
	case err == nil:
		revision = entry.Revision()
	case !errors.Is(err, jetstream.ErrKeyNotFound):
		return false
	}
	if v.session != session || v.revision < revision || revision == 0 && v.revision != 0 {
		*v = vigil{session, revision, clock()}
	}
	if !mayEnd || since(v.since) < leaseTime+leaseMargin {
		return false
	}
	_, err = m.leases.Update(ctx, session, []byte(leaseEnded), v.revision) // fails if it has been renewed
	return err == nil
}
