package plugins

import (
	"reflect"
	"time"

	"github.com/tetratelabs/wazero/api"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/ledger"
	"github.com/tenon-gateway/tenon/internal/limits"
)

const (
	// An instance is charged hostSide beyond its tables, and at least leastOverhead for both.
	hostSide      = 128 * limits.KiB
	leastOverhead = 512 * limits.KiB
	// keptStack is the largest call stack that an idle instance keeps. It is part of hostSide.
	keptStack = 96 << 10
	// bufferStep is how an event's buffers are rounded down, so that small events change no charge.
	bufferStep = 256 * limits.KiB
)

// callStack is the slice in which wazero keeps a function's call stack. That doubles as the guest
// recurses and never shrinks, and no API tells its size.
type callStack struct{ field reflect.Value }

func stackOf(f api.Function) callStack {
	if v := reflect.Indirect(reflect.ValueOf(f)); v.Kind() == reflect.Struct {
		if field := v.FieldByName("stack"); field.Kind() == reflect.Slice {
			return callStack{field}
		}
	}
	return callStack{}
}

func (s callStack) size() limits.Size {
	if !s.field.IsValid() {
		return 0
	}
	return limits.Size(s.field.Len())
}

// export is a function of an instance, with its call stack.
type export struct {
	name string
	api.Function
	stack callStack
}

// use makes the named function the one to call. Only one is kept, since each has a stack.
func (i *instance) use(name string) {
	if i.export.name != name || i.export.Function == nil {
		f := i.module.ExportedFunction(name)
		i.export = export{name, f, stackOf(f)}
	}
}

// size returns the memory that the instance has now, with what its event holds.
func (i *instance) size() limits.Size {
	size := limits.Size(i.memory.size+i.memory.beside) + i.overhead
	if stack := i.export.stack.size(); stack > keptStack {
		size += 2 * stack // with the smaller ones that it has outgrown
	}
	if c := i.event; c != nil {
		buffers := limits.Size(len(c.Output) + i.guest.Held())
		if c.Sponsor != nil {
			buffers += limits.Size(c.Sponsor.Buffered())
		}
		size += buffers &^ (bufferStep - 1)
	}
	return size
}

// Pace charges for what the guest has taken since the last time, and then looks at the clock.
func (i *instance) Pace() {
	if size := i.size(); size > i.charged {
		stopOn(i.chargeFor(size))
		if size > i.reserved+i.reserved/8 {
			i.reserveMore()
		}
	}
	stopOn(i.pace())
}

func (i *instance) chargeFor(size limits.Size) error {
	err := i.account.Charge(ledger.Plugins, int64(size-i.charged))
	if err == nil {
		i.charged = size
	}
	return err
}

// settle makes the charge what the instance has, once its event is over.
func (i *instance) settle() {
	if i.export.stack.size() > keptStack {
		i.export = export{}
	}
	if size := i.size(); size != i.charged {
		i.account.Add(ledger.Plugins, int64(size-i.charged))
		i.charged = size
	}
}

// reserveMore waits for room, once a call stack or buffers have outgrown what the event was admitted with.
func (i *instance) reserveMore() {
	s, began := i.plugin.registry.share, time.Now()
	s.mu.Lock()
	i.park()
	s.mu.Unlock()
	i.reserved = i.charged
	err := i.unpark(began.Add(i.patience))
	i.postpone(time.Since(began))
	stopOn(err)
	i.Resume()
}

// Park gives back the room that the instance has not grown into.
func (i *instance) Park() error {
	s := i.plugin.registry.share
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.parked > 0 && s.parked+i.charged > s.limit() {
		return fault.Overloaded.Errorf("the tenant's waiting tools already hold %s", s.limit().Words())
	}
	i.park()
	return nil
}

// Unpark takes the room again. If there is none by the deadline, that stops the guest.
func (i *instance) Unpark() {
	_ = i.unpark(i.event.Deadline) // Resume sees the deadline
	i.Resume()
}

// park needs the share's lock.
func (i *instance) park() {
	s := i.plugin.registry.share
	i.Pause()
	s.parked += i.charged
	s.dismiss(i.reserved)
}

func (i *instance) unpark(deadline time.Time) error {
	s := i.plugin.registry.share
	s.mu.Lock()
	err := s.admit(&claim{size: i.reserved, parked: i.charged}, deadline)
	if err != nil { // for giveBack to take off
		s.running, s.parked = s.running+i.reserved, s.parked-i.charged
	}
	dropped := s.makeRoom(nil)
	s.mu.Unlock()
	dropped.close(s.account)
	return err
}
