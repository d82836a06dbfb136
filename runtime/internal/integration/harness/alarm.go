package harness

import (
	"net/http"
	"strconv"
	"time"

	"github.com/tenon-gateway/tenon/runtime/internal/engine"
)

// Fields of the host call event_number.
const (
	RetriesField   = 3
	AlarmTimeField = 4
)

// FarFuture is an alarm time that no test reaches.
const FarFuture = 1 << 45

// RingNow sets the node's alarm to a time that has passed.
var RingNow = Step{"alarm_set", 0}

// AlarmBackoff sets the wait before a failed alarm's first retry.
func AlarmBackoff(d time.Duration) Option {
	return func(c *Config) { c.WrapEngine = func(e *engine.Config) { e.AlarmBackoff = d } }
}

// IndexedAlarms counts the tenant's alarms on disk, without waking any actor.
func (g *Gateway) IndexedAlarms(a *Tenant) int {
	g.T.Helper()
	keys, err := g.Engine.Store.Tenant(a.ID).Table("alarm").Keys("", "", 1000)
	Check(g.T, err)
	return len(keys)
}

// CountAt returns what the probe's count step has reached in a node.
func (a *Tenant) CountAt(node string) int {
	a.G.T.Helper()
	r := a.Do("GET", "/nodes/"+node+"/state/probe/count", nil)
	if r.Status == http.StatusNotFound {
		return 0
	}
	n, err := strconv.Atoi(r.OK().Text())
	Check(a.G.T, err)
	return n
}
