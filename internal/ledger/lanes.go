package ledger

import (
	"cmp"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// Quantum is how long a lane is held before the next account's turn.
	Quantum = time.Millisecond
	// Grace is how long work may run without a lane. Most of it ends sooner, and so never queues.
	Grace = 250 * time.Microsecond
	// trivial work is not even counted: reading its request costs about as much.
	trivial = 50 * time.Microsecond
	// calm is how long one account must have been alone before it may fill every processor.
	calm = 10 * time.Second
	// mostAside is the most that one piece of work aside sets its account back, which is not to stall its guests.
	mostAside = time.Second
	// credit is how far an account that has been idle goes ahead of those that have not.
	credit = 20 * time.Millisecond
)

// An account has two allowances, each a share of one processor's time over the last window.
const (
	window = 100 * time.Millisecond
	// Within 1/lightShare of lane time, an account gets a lane even if none is free.
	lightShare = 10
	// Past 1/briefShare of work that ended within the grace, even such work needs a lane.
	briefShare = 4
)

// allowance is the time at which it will be whole again.
type allowance struct{ wholeAt atomic.Int64 }

func (a *allowance) isSpent(now time.Duration) bool {
	return time.Duration(a.wholeAt.Load())-now > window
}

// spend may lose what is spent at the same moment, which the next spending makes up for.
func (a *allowance) spend(cost, now time.Duration) {
	a.wholeAt.Store(int64(min(max(time.Duration(a.wholeAt.Load()), now)+cost, now+2*window)))
}

// lanes shares the processors among long work. While several accounts are active there is one lane
// fewer than there are processors, because Go polls the network promptly only from an idle one.
type lanes struct {
	processors int
	origin     time.Time
	latest     atomic.Pointer[queue] // that was active last
	mixedAt    atomic.Int64          // when that was last another than the one before

	mu    sync.Mutex
	held  int
	aside int           // processors that are taken by work that cannot give way
	round []*queue      // those with waiters
	floor time.Duration // what the latest queue to get a lane had been served
}

// queue is one account's place in the round. The lanes' lock guards all but its allowances.
type queue struct {
	light, brief allowance

	served time.Duration
	held   int
	// Work that starts and work that goes on take turns, so that neither waits behind all of the other.
	waiters [2][]chan struct{}
	next    int
}

func (q *queue) waiting() int { return len(q.waiters[0]) + len(q.waiters[1]) }

func (l *lanes) now() time.Duration { return time.Since(l.origin) }

func (l *lanes) touch(q *queue) {
	if latest := l.latest.Load(); latest != q {
		l.latest.Store(q)
		if latest != nil {
			l.mixedAt.Store(int64(l.now()))
		}
	}
}

func (l *lanes) isMixed(now time.Duration) bool { return now-time.Duration(l.mixedAt.Load()) < calm }

func (l *lanes) count(now time.Duration) int {
	if l.isMixed(now) {
		return max(1, l.processors-l.aside-1)
	}
	return max(1, l.processors-l.aside)
}

// enter takes a lane at once and returns nil, or returns what is closed when one has been granted.
func (l *lanes) enter(q *queue, goesOn bool, now time.Duration) chan struct{} {
	q.served = max(q.served, l.floor-credit)
	isLight := q.held == 0 && q.waiting() == 0 && !q.light.isSpent(now) && l.held <= l.processors
	if isLight || len(l.round) == 0 && l.held < l.count(now) {
		l.give(q)
		return nil
	}
	granted, kind := make(chan struct{}), 0
	if goesOn {
		kind = 1
	}
	if q.waiters[kind] = append(q.waiters[kind], granted); q.waiting() == 1 {
		l.round = append(l.round, q)
	}
	return granted
}

// give counts a quantum in advance, so that several free lanes do not all go to one queue.
func (l *lanes) give(q *queue) {
	l.floor = max(l.floor, q.served)
	l.held, q.held, q.served = l.held+1, q.held+1, q.served+Quantum
}

// leave gives back a lane that was held for so long.
func (l *lanes) leave(q *queue, took, now time.Duration) {
	l.held, q.held, q.served = l.held-1, q.held-1, q.served+took-Quantum
	q.light.spend(took*lightShare, now)
}

// grant hands the free lanes to the queues that have been served least.
func (l *lanes) grant(now time.Duration) {
	for len(l.round) > 0 && l.held < l.count(now) {
		q := slices.MinFunc(l.round, func(x, y *queue) int { return cmp.Compare(x.served, y.served) })
		if len(q.waiters[q.next]) == 0 {
			q.next = 1 - q.next
		}
		close(q.waiters[q.next][0])
		q.waiters[q.next], q.next = q.waiters[q.next][1:], 1-q.next
		l.give(q)
		l.dropIfEmpty(q)
	}
}

func (l *lanes) dropIfEmpty(q *queue) {
	if q.waiting() == 0 {
		q.waiters = [2][]chan struct{}{}
		l.round = slices.DeleteFunc(l.round, func(other *queue) bool { return other == q })
	}
}

// withdraw reports whether the waiter was still waiting.
func (l *lanes) withdraw(q *queue, waiter chan struct{}) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	for kind, waiters := range q.waiters {
		if i := slices.Index(waiters, waiter); i >= 0 {
			q.waiters[kind] = slices.Delete(waiters, i, i+1)
			l.dropIfEmpty(q)
			return true
		}
	}
	return false
}

// Touch notes that the account is active, so that others leave it a processor.
func (a *Account) Touch() { a.ledger.lanes.touch(&a.queue) }

// NoteBrief counts work that ran for so long without a lane.
func (a *Account) NoteBrief(took time.Duration) {
	if took > trivial {
		a.queue.brief.spend(min(took, 2*Grace)*briefShare, a.ledger.lanes.now())
	}
}

// HasGrace reports whether work that begins now may do so without a lane. A crowd of brief calls would
// otherwise fill every processor.
func (a *Account) HasGrace(now time.Time) bool {
	l := &a.ledger.lanes
	since := now.Sub(l.origin)
	return !a.queue.brief.isSpent(since) || !l.isMixed(since)
}

// Aside runs work that takes a processor for long and cannot give way. It holds no lane, which it would
// keep from everyone, but there is one fewer meanwhile.
func (a *Account) Aside(work func()) {
	l := &a.ledger.lanes
	began := l.now()
	change := func(by int) {
		l.mu.Lock()
		defer l.mu.Unlock()
		l.aside += by
		a.queue.served += min(l.now()-began, mostAside)
		l.grant(l.now())
	}
	a.Touch()
	change(1)
	defer change(-1)
	work()
}
