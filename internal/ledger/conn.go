package ledger

import (
	"cmp"
	"container/list"
	"slices"
	"sync/atomic"

	"github.com/tenon-gateway/tenon/internal/fault"
)

const (
	// connCost is a connection's memory besides the buffer for headers: the copies of those, its other
	// buffers and its stack. socketCost is all that it has as a WebSocket.
	connCost   = 48 << 10
	socketCost = 24 << 10
	// idleSearch is how many busy connections are passed over in looking for an idle one.
	idleSearch = 64
)

var errNoDescriptors = fault.Overloaded.Errorf("the gateway is short of file descriptors, and this tenant's tree holds the most: transfer fewer objects at a time")

// Conn is a client's connection. It is charged to whoever last sent a valid token on it. All methods
// of a nil Conn do nothing.
type Conn struct {
	ledger  *Ledger
	hangUp  func()
	account atomic.Pointer[Account] // changes under the ledger's lock, and is nil once closed
	busy    atomic.Bool
	held    atomic.Int64

	// Guarded by the ledger's lock.
	place       *list.Element
	descriptors int
	sockets     int // 1 once it is a WebSocket, which have a quota of their own
	cost        int64
}

// Connect charges a new connection to the strangers. The ledger calls hangUp if it needs the room.
func (l *Ledger) Connect(hangUp func()) *Conn {
	c := &Conn{ledger: l, hangUp: hangUp, descriptors: 1, cost: connCost + int64(l.limits.Header)}
	l.mu.Lock()
	c.join(l.Strangers)
	l.mu.Unlock()
	l.Strangers.trim()
	l.freeDescriptors(nil)
	l.Strangers.Balance()
	return c
}

func (c *Conn) join(a *Account) {
	c.account.Store(a)
	c.place = a.conns.PushBack(c)
	a.descriptors, a.sockets = a.descriptors+c.descriptors, a.sockets+c.sockets
	c.ledger.descriptors += c.descriptors
	a.Add(Connections, c.cost)
}

// leave returns the account that c was in, or nil if it is closed.
func (c *Conn) leave() *Account {
	a := c.account.Swap(nil)
	if a != nil {
		a.conns.Remove(c.place)
		a.descriptors, a.sockets = a.descriptors-c.descriptors, a.sockets-c.sockets
		c.ledger.descriptors -= c.descriptors
		a.Add(Connections, -c.cost)
	}
	return a
}

// change runs edit while c is in no account, and puts it into the one that edit returns.
func (c *Conn) change(edit func(*Account) *Account) {
	if c == nil {
		return
	}
	c.ledger.mu.Lock()
	defer c.ledger.mu.Unlock()
	if a := c.leave(); a != nil {
		if a = edit(a); a != nil {
			c.join(a)
		}
	}
}

// Account returns who pays for c, or nil.
func (c *Conn) Account() *Account {
	if c == nil {
		return nil
	}
	return c.account.Load()
}

// Begin says that a request of a's is in progress on c, until Rest.
func (c *Conn) Begin(a *Account) {
	if c == nil {
		return
	}
	if c.busy.Store(true); c.account.Load() != a {
		c.change(func(*Account) *Account { return a })
		a.trim()
	}
}

// Rest says that c awaits its next request.
func (c *Conn) Rest() {
	if c != nil {
		c.busy.Store(false)
	}
}

// Hold notes memory that is charged elsewhere, and that hanging up would free. size may be negative.
func (c *Conn) Hold(size int64) {
	if c != nil {
		c.held.Add(size)
	}
}

// Upgrade says that c has become a WebSocket.
func (c *Conn) Upgrade() {
	c.change(func(a *Account) *Account { c.sockets, c.cost = 1, socketCost; return a })
}

// OpenFile charges the descriptor of a file, or of a connection to S3, that serves a request on c. It
// returns fault.Overloaded to the account that holds the most, if there are too few.
func (c *Conn) OpenFile() error {
	if c == nil {
		return nil
	}
	c.change(func(a *Account) *Account { c.descriptors++; return a })
	if !c.ledger.freeDescriptors(c.Account()) {
		c.CloseFile()
		return errNoDescriptors
	}
	return nil
}

// CloseFile undoes OpenFile.
func (c *Conn) CloseFile() { c.change(func(a *Account) *Account { c.descriptors--; return a }) }

// Close ends all charges for c.
func (c *Conn) Close() { c.change(func(*Account) *Account { return nil }) }

// trim closes an idle connection if the account has too many. A stranger's always counts as idle.
func (a *Account) trim() {
	l := a.ledger
	most := l.limits.Connections
	if a == l.Strangers {
		most = l.limits.Strangers
	}
	if a.Connections() > int(most) {
		a.hangUpOne(false)
	}
}

// Connections returns how many the account has that are not WebSockets.
func (a *Account) Connections() int {
	a.ledger.mu.Lock()
	defer a.ledger.mu.Unlock()
	return a.conns.Len() - a.sockets
}

// freeDescriptors closes connections of the account that holds the most, until all are within the
// budget. It reports false if only busy connections of asker could make room.
func (l *Ledger) freeDescriptors(asker *Account) bool {
	for budget := l.descriptorBudget(); l.Descriptors() > budget; {
		heaviest := l.heaviest(func(a *Account) int64 { return int64(a.descriptors) })
		if !heaviest.hangUpOne(heaviest != asker) {
			return false
		}
	}
	return true
}

// Descriptors returns how many all accounts are charged.
func (l *Ledger) Descriptors() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.descriptors
}

// hangUpOne closes the oldest idle connection, or a busy one if there is none and evenBusy is set. It
// reports whether it closed one.
func (a *Account) hangUpOne(evenBusy bool) bool {
	var found *Conn
	a.ledger.mu.Lock()
	for range min(a.conns.Len(), idleSearch) {
		c := a.conns.Front().Value.(*Conn)
		if !c.busy.Load() {
			found = c
			break
		}
		if a.conns.MoveToBack(c.place); evenBusy {
			found = c
		}
	}
	if found != nil {
		found.leave()
	}
	a.ledger.mu.Unlock()
	if found != nil {
		found.hangUp()
	}
	return found != nil
}

// hangUpHeaviest closes the connections that hold the most, until they come to size bytes.
func (a *Account) hangUpHeaviest(size int64) {
	type weighed struct {
		*Conn
		weight int64
		order  int // idle ones go first, since closing them fails no request
	}
	var all []weighed
	a.ledger.mu.Lock()
	for e := a.conns.Front(); e != nil; e = e.Next() {
		c := e.Value.(*Conn)
		all = append(all, weighed{Conn: c, weight: c.cost + c.held.Load()})
		if c.busy.Load() {
			all[len(all)-1].order = 1
		}
	}
	a.ledger.mu.Unlock()
	slices.SortStableFunc(all, func(x, y weighed) int { return cmp.Or(x.order-y.order, cmp.Compare(y.weight, x.weight)) })
	for _, c := range all {
		if size <= 0 {
			return
		}
		size -= c.weight
		c.Close()
		c.hangUp()
	}
}
