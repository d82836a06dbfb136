package audit

import (
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tenon-gateway/tenon/internal/bucket"
	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/limits"
	"github.com/tenon-gateway/tenon/storage"
)

// Capped are the logs whose rows never go before their time, and which are bounded by refusing what would
// add to them. The tenants at one depth of a tree share a limit, so that none can use up an ancestor's.
var Capped = [...]Log{Admin, Safety, RuntimeToken}

// ownShare is the part of a limit, one in so many, that a tenant has whatever the others at its depth store.
const ownShare = 1000

var (
	// overflowRate is for each type of row that a full log still gets.
	overflowRate = bucket.Rate{Every: time.Hour, Burst: 1000}
	// crowdedRate is for each type of refusal, once its log is half full.
	crowdedRate = bucket.Rate{Every: day, Burst: 3}
)

// Limit returns the limit of a log that is capped.
func (l Log) Limit(of *limits.Limits) limits.Size {
	return [...]limits.Size{Admin: of.AdminLog, Safety: of.SafetyLog, RuntimeToken: of.RuntimeTokenLog}[l]
}

// bounds is what memory holds to keep a tenant's logs within their limits.
type bounds struct {
	limits    atomic.Pointer[func() *limits.Limits]
	peers     [len(Capped)]atomic.Int64
	isCounted atomic.Bool
	gates     sync.Map // *gate by Type
}

// gate lets only so many rows of a type through.
type gate struct {
	usual, slow bucket.Bucket
	unrecorded  atomic.Int64 // since the last row
}

// Bound holds the capped logs to the limits that current returns.
func (c *Chains) Bound(current func() *limits.Limits) { c.bounds.limits.Store(&current) }

// SetPeers says how much the other tenants at the same depth of the tree store in a capped log.
func (c *Chains) SetPeers(l Log, bytes int64) { c.bounds.peers[l].Store(bytes) }

// reaches reports whether a capped log has come to its limit, divided by part.
func (c *Chains) reaches(l Log, part int64) (bool, limits.Size) {
	current := c.bounds.limits.Load()
	if current == nil {
		return false, 0
	}
	limit := l.Limit((*current)())
	own, _ := c.Size(l) // if storage is down, so is the commit of the row
	most := int64(limit) / part
	return own+c.bounds.peers[l].Load() >= most && own >= most/ownShare, limit
}

// Room returns fault.QuotaExceeded if a capped log is full.
func (c *Chains) Room(l Log) error {
	if isFull, limit := c.reaches(l, 1); isFull {
		return fault.QuotaExceeded.Errorf("the %s log is at its limit of %s, so nothing that it would record is done: ask the operator to raise --max-%s-log",
			l, limit.Words(), strings.ReplaceAll(l.String(), "_", "-"))
	}
	return nil
}

// IsCrowded reports whether a capped log is half full. The other half is kept from whoever floods it.
func (c *Chains) IsCrowded(l Log) bool {
	isCrowded, _ := c.reaches(l, 2)
	return isCrowded
}

func (c *Chains) gate(t Type) *gate {
	g, found := c.bounds.gates.Load(t)
	if !found {
		g, _ = c.bounds.gates.LoadOrStore(t, new(gate))
	}
	return g.(*gate)
}

// pass counts a row that may not pass, and otherwise returns the count since the last that did.
func (g *gate) pass(may bool) (unrecorded int64, ok bool) {
	if !may {
		g.unrecorded.Add(1)
		return 0, false
	}
	return g.unrecorded.Swap(0), true
}

// admitAnyway decides on a row for something that is done whether or not its log has room.
func (c *Chains) admitAnyway(t Type) (unrecorded int64, ok bool) {
	isFull, _ := c.reaches(t.Log, 1)
	g := c.gate(t)
	return g.pass(!isFull || g.slow.Take(overflowRate))
}

// TakeRefusal reports whether a row for a refusal may be added. A refusal costs its sender nothing, so
// each type has an allowance of its own, at the given rate, and almost none once the log is crowded.
func (c *Chains) TakeRefusal(t Type, rate bucket.Rate) bool {
	g := c.gate(t)
	return g.usual.Take(rate) && (!c.IsCrowded(t.Log) || g.slow.Take(crowdedRate))
}

// AddRefusal is Add if TakeRefusal agrees, which it reports. Otherwise the next row of the type counts this one.
func (c *Chains) AddRefusal(b *storage.Batch, t Type, rate bucket.Rate, by Actor, now time.Time, fields ...Field) bool {
	unrecorded, ok := c.gate(t).pass(c.TakeRefusal(t, rate))
	if ok {
		c.add(b, t, by, now, unrecorded, fields)
	}
	return ok
}
