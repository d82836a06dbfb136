package httpapi

import (
	"time"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/ledger"
)

// A request's own work runs on a lane, so that a crowd of such requests leaves a processor free. Such
// work may come to wait for a disk or an actor, so it has the lane only for about as long as it takes.
const (
	// signing is for checking or making signatures, and listing for reading and encoding a page.
	signing = 2 * time.Millisecond
	listing = 20 * time.Millisecond
	// paceBytes is how much of a body passes in one turn on a lane. A slow client wastes at most that turn.
	paceBytes = 256 << 10
)

// payer returns who pays for the request so far, or nil for the operator.
func (r *request) payer() *ledger.Account {
	if r.caller.Home != nil {
		return r.caller.Account()
	}
	return entryOf(r.Conn()).Account()
}

// work takes a lane for at most term. A stop does not queue behind what it is to stop.
func (r *request) work(term time.Duration) {
	if payer := r.payer(); payer != nil && !r.caller.IsStop() {
		r.lease.Pace(payer, term)
	}
}

var errHungUp = fault.Overloaded.Errorf("the connection was closed to make room")

// beforeSignature takes a lane for signatures. It fails if the ledger has closed the connection meanwhile,
// so that requests that nobody is charged for do not pile up.
func (r *request) beforeSignature() error {
	r.work(signing)
	if entry := entryOf(r.Conn()); entry != nil && entry.Account() == nil {
		return errHungUp
	}
	return nil
}

// moved takes a lane for whatever will be done with a body's bytes, each time that enough have come.
func (r *request) moved(n int) {
	if r.unpaced += n; r.unpaced >= paceBytes {
		r.unpaced = 0
		r.work(ledger.Quantum)
	}
}
