// Package ledger charges each tree of tenants for what it causes: processor time, memory and
// connections. It keeps the trees together within what the machine has, at the cost of the heaviest.
//
//	processor time   lanes (whose turn it is), turn (how work takes one)
//	memory           memory, machine
//	connections      conn
//
// The quotas of one tree are left to the packages that know what to refuse. docs/reference/limits.md
// has the table of all resources.
package ledger

import (
	"container/list"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/internal/limits"
)

// Ledger is the accounts of one gateway.
type Ledger struct {
	// Strangers pays for what clients cause before they have shown a valid token.
	Strangers *Account

	limits *limits.Limits
	lanes  lanes
	halted atomic.Bool

	budget   int64 // of memory
	memory   atomic.Int64
	shedding atomic.Pointer[Account]

	descriptorBudget func() int

	mu          sync.Mutex
	accounts    map[id.Tenant]*Account
	descriptors int
}

// New returns a ledger that is sized for this process.
func New(l *limits.Limits) *Ledger {
	ledger := &Ledger{limits: l, budget: memoryBudget(MaxMemory(l)), descriptorBudget: descriptorBudget, accounts: map[id.Tenant]*Account{}}
	ledger.lanes.processors, ledger.lanes.origin = runtime.GOMAXPROCS(0), time.Now().Add(-calm)
	ledger.Strangers = ledger.Account(id.Tenant{})
	return ledger
}

// Account is what one tree has taken.
type Account struct {
	ledger *Ledger
	queue  queue
	memory [kinds]atomic.Int64

	// Guarded by the ledger's lock.
	conns       list.List // of *Conn, the next to be closed first
	descriptors int
	sockets     int
	caches      map[Cache]struct{}
}

// Account returns the account of the tree with this root.
func (l *Ledger) Account(root id.Tenant) *Account {
	l.mu.Lock()
	defer l.mu.Unlock()
	a := l.accounts[root]
	if a == nil {
		a = &Account{ledger: l}
		l.accounts[root] = a
	}
	return a
}

// Halt has [Account.Interruption] stop all long work, since the gateway cannot wait for it any longer.
func (l *Ledger) Halt() { l.halted.Store(true) }
