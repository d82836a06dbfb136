package ledger

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/tenon-gateway/tenon/internal/fault"
)

// Kind is a use of memory.
type Kind uint8

// The kinds.
const (
	// Requests are those in progress, with their bodies.
	Requests Kind = iota
	// Replies and Frames wait for their readers.
	Replies
	Frames
	// Plugins are instances, compiled code, schemas and manifests.
	Plugins
	// Connections are the buffers and the stack of each.
	Connections
	// Work is the buffers of transfers, and the compiler's memory.
	Work
	kinds
)

var (
	errShort  = fault.Overloaded.Errorf("the gateway is short of memory (--max-memory), and this tenant's tree holds the most: send less at a time")
	errFull   = fault.Overloaded.Errorf("the gateway is out of memory (--max-memory): try again")
	errHalted = fault.Unavailable.Errorf("the gateway is shutting down")
)

// warm is how long a cache counts as in use.
const warm = 10 * time.Second

// Cache holds memory of an account that can be made again.
type Cache interface {
	// Evict frees about size bytes of what was last used before the given time, or all that it can. It
	// must not charge or wait for a lane.
	Evict(size int64, before time.Time)
}

// Offer has c evicted before anything is refused, until Withdraw.
func (a *Account) Offer(c Cache) {
	a.ledger.mu.Lock()
	defer a.ledger.mu.Unlock()
	if a.caches == nil {
		a.caches = map[Cache]struct{}{}
	}
	a.caches[c] = struct{}{}
}

// Withdraw undoes Offer.
func (a *Account) Withdraw(c Cache) {
	a.ledger.mu.Lock()
	defer a.ledger.mu.Unlock()
	delete(a.caches, c)
}

// Used returns the bytes of one kind that the account is charged.
func (a *Account) Used(k Kind) int64 { return a.memory[k].Load() }

// Memory returns all the bytes that the account is charged.
func (a *Account) Memory() (total int64) {
	for k := range kinds {
		total += a.Used(k)
	}
	return total
}

// Memory returns the bytes that all accounts are charged.
func (l *Ledger) Memory() int64 { return l.memory.Load() }

// Budget returns how many they may be.
func (l *Ledger) Budget() int64 { return l.budget }

// Add charges memory that cannot be refused, or with a negative size gives memory back. Unlike Charge,
// it may be called under any lock.
func (a *Account) Add(k Kind, size int64) {
	a.memory[k].Add(size)
	a.ledger.memory.Add(size)
}

// Charge is Add for memory that is about to be used. If the gateway is short, caches are evicted. If
// that is not enough, the heaviest account gets fault.Overloaded, and for any other it is shed.
func (a *Account) Charge(k Kind, size int64) error {
	l := a.ledger
	if size > l.budget { // nobody's cache is to go for that
		return errShort
	}
	if l.excess()+size <= 0 || l.evict(a, size) {
		a.Add(k, size)
		return nil
	}
	heaviest := l.heaviest((*Account).Memory)
	if a.Memory()+size >= heaviest.Memory() {
		return errShort
	}
	a.Add(k, size)
	if l.shed(heaviest); l.excess() > l.budget/4 { // what is shed takes a moment to go, and the overdraft covers that
		a.Add(k, -size)
		return errFull
	}
	return nil
}

// Balance makes room after Add, as Charge would have.
func (a *Account) Balance() {
	if l := a.ledger; l.excess() > 0 && !l.evict(a, 0) {
		l.shed(l.heaviest((*Account).Memory))
	}
}

func (l *Ledger) excess() int64 { return l.memory.Load() - l.budget }

// evict empties caches, those of the heaviest account first, until size more bytes of asker's fit with
// some to spare. It reports whether they fit.
//
// A small cache that is in use stays while a heavier account has memory to lose. Otherwise one tenant
// could have all the others load their code again for each call.
func (l *Ledger) evict(asker *Account, size int64) bool {
	type offer struct {
		account *Account
		weight  int64
		caches  []Cache
	}
	weigh := func(a *Account) int64 {
		if a == asker {
			return a.Memory() + size
		}
		return a.Memory()
	}
	var offers []offer
	l.mu.Lock()
	for _, a := range l.accounts {
		if weight := weigh(a); weight > 0 {
			offers = append(offers, offer{a, weight, slices.Collect(maps.Keys(a.caches))})
		}
	}
	l.mu.Unlock()
	slices.SortFunc(offers, func(x, y offer) int { return cmp.Compare(y.weight, x.weight) })
	var heaviestLeft int64
	for _, o := range offers {
		before := time.Now()
		if o.weight < min(heaviestLeft, l.budget/4) {
			before = before.Add(-warm)
		}
		for _, c := range o.caches {
			if need := l.excess() + size + l.budget/32; need > 0 {
				c.Evict(need, before)
			}
		}
		heaviestLeft = max(heaviestLeft, weigh(o.account))
	}
	return l.excess()+size <= 0
}

func (l *Ledger) heaviest(weight func(*Account) int64) *Account {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.MaxFunc(slices.Collect(maps.Values(l.accounts)), func(x, y *Account) int { return cmp.Compare(weight(x), weight(y)) })
}

// shed takes memory from a: from its guests if they hold most of it, and otherwise from its connections.
func (l *Ledger) shed(a *Account) {
	if a.Used(Plugins) > a.Memory()/2 {
		l.shedding.Store(a)
		return
	}
	l.shedding.Store(nil)
	a.hangUpHeaviest(l.excess())
}

// Interruption returns why the account's guests are to stop now, or nil.
func (a *Account) Interruption() error {
	l := a.ledger
	switch {
	case l.halted.Load():
		return errHalted
	case l.shedding.Load() != a:
		return nil
	case l.excess() > 0:
		return errShort
	}
	l.shedding.CompareAndSwap(a, nil)
	return nil
}
