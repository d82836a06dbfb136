package hostabi

import (
	"context"
	"errors"
	"time"

	"github.com/tetratelabs/wazero/api"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/limits"
)

// Pacer decides when a guest may run. Its methods stop the guest by panicking with an error.
type Pacer interface {
	// Pace is called before each host function and during long ones. It may block to let others
	// run, and stops the guest at its deadline.
	Pace()
	// Pause says that the guest is about to wait for something, and needs no processor until Resume.
	Pause()
	Resume()
	// Park is Pause for a wait on something that may itself need an instance. Until Unpark the guest
	// is charged only the memory that it has. It fails if too many are parked.
	Park() error
	Unpark()
}

// Guest is the host's side of one instance. As a context, it is what every call into that instance
// must be given.
type Guest struct {
	context.Context
	limits *limits.Limits
	pacer  Pacer
	grants Capability

	call   *Call
	memory api.Memory
	last   []byte // what last_result returns
	err    error  // what last_error describes
	field  []byte // reused, since guests read a context field on every event
	stream [2]stream
	kernel *Kernel // of an Extism guest
}

// NewGuest returns the host's side of an instance that may use the given capabilities.
func NewGuest(l *limits.Limits, grants Capability, pacer Pacer) *Guest {
	g := &Guest{Context: context.Background(), limits: l, grants: grants, pacer: pacer}
	g.stream = [2]stream{{g, Info}, {g, Error}}
	return g
}

// Begin makes c the call that host functions act on. If c has no Host, every capability is denied.
func (g *Guest) Begin(c *Call) { g.call = c }

// End forgets the call, so that the next one cannot read what it fetched.
func (g *Guest) End() { g.call, g.last, g.err = nil, nil, nil }

// Held returns the size of what the host keeps for last_result.
func (g *Guest) Held() int { return len(g.last) }

type guestKey struct{}

// Value implements context.Context.
func (g *Guest) Value(key any) any {
	if key == (guestKey{}) {
		return g
	}
	return nil
}

// enter is the first step of every host function.
func enter(ctx context.Context, mod api.Module) *Guest {
	g := ctx.Value(guestKey{}).(*Guest)
	g.memory = mod.Memory()
	g.pacer.Pace()
	return g
}

// Pace lets the guest's pacer look at it. It is for host functions outside this package.
func Pace(ctx context.Context) { ctx.Value(guestKey{}).(*Guest).pacer.Pace() }

// wait runs something that blocks without using the processor.
func (g *Guest) wait(block func()) {
	g.pacer.Pause()
	block()
	g.pacer.Resume()
}

// await runs something that may block for long.
func (g *Guest) await(block func() ([]byte, error)) ([]byte, error) {
	if err := g.pacer.Park(); err != nil {
		return nil, err
	}
	defer g.pacer.Unpark()
	return block()
}

// sleep wakes now and then, so that the pacer can stop the guest.
func (g *Guest) sleep(nanos int64) {
	const nap = 100 * time.Millisecond
	for left := time.Duration(nanos); left > 0; left -= nap {
		g.wait(func() { time.Sleep(min(left, nap, time.Until(g.call.Deadline))) })
	}
}

// Results below zero.
const (
	notFound int64 = -1 - iota
	denied
	invalid
	tooLarge
	overQuota
	unavailable
)

// ErrOutOfBounds is the trap that a bad pointer causes.
var ErrOutOfBounds = errors.New("a host function was given a pointer outside the guest's memory")

// result turns a host error into the number that the guest sees.
func (g *Guest) result(err error) int64 {
	if err == nil {
		return 0
	}
	g.err = err
	switch fault.From(err).Code {
	case fault.NotFound:
		return notFound
	case fault.ScopeDenied:
		return denied
	case fault.BadRequest, fault.InvalidInput, fault.Conflict, fault.ToolFailed:
		return invalid
	case fault.TooLarge:
		return tooLarge
	case fault.QuotaExceeded, fault.RateLimited:
		return overQuota
	default:
		return unavailable
	}
}

// bytes returns guest memory, or traps.
func (g *Guest) bytes(ptr, length uint64) []byte {
	b, ok := g.memory.Read(uint32(ptr), uint32(length))
	if !ok {
		panic(ErrOutOfBounds)
	}
	return b
}

// maxText bounds a string argument, well above any key or name, so that it is cheap to copy.
const maxText = 64 << 10

// text is like bytes, for a name. One that is cut to maxText is still too long for its use.
func (g *Guest) text(ptr, length uint64) string {
	b := g.bytes(ptr, length)
	return string(b[:min(len(b), maxText)])
}

// give returns data's length, and copies it to out if it fits.
func (g *Guest) give(data []byte, err error, out, capacity uint64) int64 {
	buffer := g.bytes(out, capacity)
	if err != nil {
		g.last = nil
		return g.result(err)
	}
	g.last = data
	if len(data) <= len(buffer) {
		copy(buffer, data)
	}
	return int64(len(data))
}

func (g *Guest) allowed(needs Capability, writes bool) bool {
	return needs == 0 || g.grants&needs == needs && g.call.Host != nil && (!writes || !g.call.ReadOnly)
}
