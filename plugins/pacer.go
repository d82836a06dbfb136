package plugins

import (
	"errors"
	"time"

	"github.com/tenon-gateway/tenon/hostabi"
	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/ledger"
)

// slowdown is how many times as long as it has run an event may wait for lanes, beyond --queue-timeout.
// So an event that gets its share of a processor is never given up, and one of a great crowd is.
const slowdown = 32

var (
	errDeadline = errors.New("deadline reached")
	errNoLane   = fault.Overloaded.Errorf("the event waited too long for a processor, and was stopped: run fewer long calls at a time")
)

// pacer holds one event to its time limit and its share of the processors. Times are since started.
// A wait for a lane moves the deadline.
type pacer struct {
	account  *ledger.Account
	patience time.Duration
	turn     ledger.Turn

	event    *hostabi.Call
	started  time.Time
	deadline time.Duration
	nextTurn time.Duration
	pausedAt time.Duration
	waited   time.Duration // for lanes, and in host calls
	queued   time.Duration // for lanes
	hadGrace bool
}

// begin starts the clock. A deadline that c already has can only shorten the timeout.
func (p *pacer) begin(c *hostabi.Call, timeout time.Duration, mayHaveGrace bool) error {
	p.account.Touch()
	now := time.Now()
	if own := now.Add(timeout); c.Deadline.IsZero() || own.Before(c.Deadline) {
		c.Deadline = own
	}
	*p = pacer{account: p.account, patience: p.patience, turn: p.account.Turn(), event: c, started: now,
		deadline: c.Deadline.Sub(now), nextTurn: ledger.Grace, hadGrace: mayHaveGrace && p.account.HasGrace(now)}
	if p.hadGrace {
		return nil
	}
	return p.takeLane(0)
}

// end adds to the event how long its guest ran.
func (p *pacer) end() {
	p.Pause()
	ran := p.pausedAt - p.waited
	if p.event.GuestTime += ran; p.hadGrace {
		p.account.NoteBrief(ran)
	}
	p.event = nil
}

func (p *pacer) pace() error {
	switch now := time.Since(p.started); {
	case now >= p.deadline:
		return errDeadline
	case now >= p.nextTurn:
		return p.takeLane(now)
	}
	return nil
}

func (p *pacer) takeLane(now time.Duration) error {
	granted := p.turn.Renew(max(1, p.patience+slowdown*(now-p.waited)-p.queued))
	then := time.Since(p.started)
	p.nextTurn = then + ledger.Quantum
	p.waited += then - now
	if p.postpone(then - now); !granted {
		return errNoLane
	}
	return p.interruption()
}

// postpone keeps a wait that is not the event's own doing off its time limit.
func (p *pacer) postpone(wait time.Duration) {
	p.event.Postpone(wait)
	p.queued, p.deadline = p.queued+wait, p.deadline+wait
}

func (p *pacer) interruption() error {
	if err := p.account.Interruption(); err != nil || p.event.Sponsor == nil {
		return err
	}
	return p.event.Sponsor.Check()
}

func (p *pacer) Pause() {
	p.pausedAt = time.Since(p.started)
	p.turn.End()
}

// Resume gives back only what is left of the grace, so that pausing often gains nothing.
func (p *pacer) Resume() {
	p.waited += time.Since(p.started) - p.pausedAt
	p.nextTurn, p.deadline = p.waited+ledger.Grace, p.event.Deadline.Sub(p.started)
	stopOn(p.interruption())
	stopOn(p.pace())
}

// stopOn stops the guest from within a host function.
func stopOn(err error) {
	if err != nil {
		panic(err)
	}
}
