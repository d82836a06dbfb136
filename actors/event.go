package actors

import (
	"slices"
	"sync"

	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/storage"
)

// maxCacheBytes is where an actor waits for its flush and forgets what it has cached.
const maxCacheBytes = 1 << 20

// actor's fields, but for its name and mailbox, belong to the event whose turn it is.
type actor struct {
	name id.Actor
	mailbox

	tenant  *storage.Tenant
	epoch   uint64
	states  []state
	records *storage.Space
	flush   *storage.Flush // of the last event that wrote
}

// state is what an actor holds for one plugin.
type state struct {
	plugin id.Name
	space  *storage.Space
	life   uint64
}

func (a *actor) size() int {
	size := 300 + len(a.name.Node().String())
	for _, s := range a.states {
		if s.space != nil {
			size += s.space.Size()
		}
	}
	if a.records != nil {
		size += a.records.Size()
	}
	return size
}

func (a *actor) state(plugin id.Name) *state {
	for i := range a.states {
		if a.states[i].plugin == plugin {
			return &a.states[i]
		}
	}
	a.states = append(a.states, state{plugin: plugin})
	return &a.states[len(a.states)-1]
}

// prepare drops what the actor holds if it is stale, and its caches if they are too large.
func (a *actor) prepare(tenant *storage.Tenant) {
	epoch := tenant.Store().Epoch()
	stale := a.tenant != tenant || a.epoch != epoch
	if !stale && a.size() <= maxCacheBytes {
		return
	}
	_ = a.flush.Wait() // a failure goes to the events that wrote, and refuses this one's batch
	if stale {
		a.states = nil
	}
	for i := range a.states {
		a.states[i].space = nil
	}
	a.tenant, a.epoch, a.records, a.flush = tenant, epoch, nil, nil
}

// Event is one turn of an actor.
type Event struct {
	storage.Txn
	system *System
	actor  *actor

	alarms   []alarmChange
	undo     []func()
	onCommit []func(*storage.Flush)
	last     func(*storage.Flush)
	sent     sendCount
	acted    bool
}

var events = sync.Pool{New: func() any { return new(Event) }}

// outcome is an event's result, which must wait for flush.
type outcome struct {
	flush    *storage.Flush
	err      error
	alarmDue int64 // the earliest that the event set
}

// run runs one event. If h panics, the event is abandoned: nothing of it has reached the cache or
// the committer.
func (a *actor) run(s *System, tenant *storage.Tenant, h Handler) (out outcome) {
	e := events.Get().(*Event)
	e.Begin(tenant)
	a.prepare(tenant) // reads the epoch after Begin, so a failure in between refuses this event's batch
	e.system, e.actor, e.acted = s, a, false
	if out.err = h.Handle(e); out.err == nil {
		out.alarmDue = e.indexAlarms()
	}
	flush, err := e.End(out.err == nil)
	if flush != nil {
		a.flush = flush
	}
	if err != nil {
		a.tenant, out.err = nil, err // the cache may hold writes that were refused
	}
	if out.flush = a.flush; out.err == nil {
		for _, release := range e.onCommit {
			release(a.flush)
		}
		if e.last != nil {
			e.last(a.flush)
		}
		e.undo = nil
	}
	e.forget()
	e.actor = nil
	e.Guard(nil)
	events.Put(e)
	return out
}

// forget takes back what the event did outside storage.
func (e *Event) forget() {
	for _, undo := range slices.Backward(e.undo) {
		undo()
	}
	e.alarms, e.undo, e.onCommit, e.last, e.sent = nil, nil, nil, nil, sendCount{}
}

// Rollback drops all that the event has done but for Always, and lets it go on.
func (e *Event) Rollback() {
	e.Txn.Rollback()
	e.forget()
}

// OnCommitLast has release called, still in the actor's turn, if the event succeeds. It replaces
// the function that an earlier call gave. Nothing may leave before the flush that it gets is over.
func (e *Event) OnCommitLast(release func(*storage.Flush)) { e.last = release }

// State returns a plugin's state in this actor.
func (e *Event) State(plugin id.Name) *storage.View {
	s := e.actor.state(plugin)
	if s.space == nil {
		s.space = e.actor.tenant.State(e.actor.name.Node(), plugin)
	}
	return e.Open(s.space)
}

// Records returns what the gateway itself keeps in this actor.
func (e *Event) Records() *storage.View {
	a := e.actor
	if a.records == nil {
		a.records = a.tenant.Records(a.name.Node())
	}
	return e.Open(a.records)
}

// KV returns the tenant's KV.
func (e *Event) KV() *storage.View { return e.Open(e.actor.tenant.KV()) }

// Life returns a number that no other actor or plugin has. It lasts until the actor is evicted or
// reloaded, or an event that asked for it fails: so long may memory be trusted to match the state.
func (e *Event) Life(plugin id.Name) uint64 {
	a := e.actor
	s := a.state(plugin)
	if s.life == 0 {
		s.life = e.system.lives.Add(1)
	}
	e.undo = append(e.undo, func() { a.state(plugin).life = 0 })
	return s.life
}

// Gate waits until every earlier event of the actor is durable. A handler calls it before anything
// that others can see and that cannot be taken back.
// It also asks the event's guard.
func (e *Event) Gate() error {
	err := e.actor.flush.Wait()
	if err == nil {
		err = e.Check()
	}
	e.acted = e.acted || err == nil
	return err
}

// HasActed reports whether the event has passed its gate.
func (e *Event) HasActed() bool { return e.acted }

// Buffered returns about how much memory the event's writes and messages take.
func (e *Event) Buffered() int64 {
	return e.Txn.Buffered() + int64(e.sent.bytes+e.sent.frames*2*frameCost+e.sent.deliveries*8)
}
