package ledger

import (
	"runtime"
	"sync"
	"time"
)

// restEvery is how long a lane's holder runs between rests, while no processor is idle.
const restEvery = 3 * Quantum

// Turn is one piece of work's use of the lanes. Between Pace and End it must not wait for anything
// else, since others wait for it. It is not safe for concurrent use.
type Turn struct {
	account  *Account
	holding  bool
	since    time.Duration
	unrested time.Duration
}

// Turn returns a turn that holds no lane yet.
func (a *Account) Turn() Turn { return Turn{account: a} }

// Pace takes a lane, or lets others go first if the one that it has is due. Long work calls it often.
func (t *Turn) Pace() {
	if !t.holding || t.account.ledger.lanes.now()-t.since >= Quantum {
		t.Renew(0)
	}
}

// Renew gives up the lane that it holds, if any, and waits for one. Unless patience is 0, it gives up
// after so long, and returns false with no lane held.
func (t *Turn) Renew(patience time.Duration) bool {
	l, q := &t.account.ledger.lanes, &t.account.queue
	now, goesOn := l.now(), t.holding
	l.mu.Lock()
	if goesOn {
		l.leave(q, now-t.since, now)
		t.unrested += now - t.since
	}
	granted := l.enter(q, goesOn, now)
	l.grant(now)
	mustRest := t.unrested >= restEvery && l.held+l.aside >= l.processors && l.isMixed(now)
	l.mu.Unlock()
	if t.account != t.account.ledger.Strangers || granted != nil { // a log-in alone takes no lane away
		l.touch(q)
	}

	if t.holding = granted == nil || l.await(q, granted, patience); !t.holding {
		return false
	}
	if mustRest { // the processor falls idle, and so polls the network
		t.unrested = 0
		time.Sleep(trivial)
	} else if goesOn {
		runtime.Gosched() // Go cannot preempt machine code that it did not compile
	}
	t.since = l.now()
	return true
}

func (l *lanes) await(q *queue, granted chan struct{}, patience time.Duration) bool {
	var expired <-chan time.Time
	if patience != 0 {
		timer := time.NewTimer(patience)
		defer timer.Stop()
		expired = timer.C
	}
	select {
	case <-granted:
		return true
	case <-expired:
		return !l.withdraw(q, granted)
	}
}

// End gives the lane back, if there is one. The turn may be used again.
func (t *Turn) End() {
	if !t.holding {
		return
	}
	t.holding = false
	l := &t.account.ledger.lanes
	now := l.now()
	l.mu.Lock()
	defer l.mu.Unlock()
	l.leave(&t.account.queue, now-t.since, now)
	l.grant(now)
}

// BriefBytes is the most data that is parsed or encoded without a lane.
const BriefBytes = 16 << 10

// Work runs do, which goes through size bytes and waits for nothing, on a lane if they are many.
func (a *Account) Work(size int, do func()) {
	if size > BriefBytes {
		turn := a.Turn()
		defer turn.End()
		turn.Pace()
	}
	do()
}

// Lease is a Turn for work that may come to wait for a disk or a client: its lane goes back by itself
// when its term is over. The zero Lease is ready, and is safe for concurrent use.
type Lease struct {
	mu    sync.Mutex
	turn  Turn
	timer *time.Timer
	endAt time.Time
}

// Pace is [Turn.Pace] in a's name, for at most term.
func (e *Lease) Pace(a *Account, term time.Duration) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.turn.account != a {
		e.turn.End()
		e.turn = a.Turn()
	}
	e.turn.Pace()
	if e.endAt = time.Now().Add(term); e.timer == nil {
		e.timer = time.AfterFunc(term, e.expire)
	} else {
		e.timer.Reset(term)
	}
}

func (e *Lease) expire() {
	e.mu.Lock()
	defer e.mu.Unlock()
	if !time.Now().Before(e.endAt) {
		e.turn.End()
	}
}

// End gives the lane back, if it still has one.
func (e *Lease) End() {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.turn.holding {
		e.timer.Stop()
		e.turn.End()
	}
}
