package engine

import (
	"sync"

	"github.com/tenon-gateway/tenon/actors"
	"github.com/tenon-gateway/tenon/internal/bucket"
	"github.com/tenon-gateway/tenon/internal/egress"
	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/internal/ledger"
	"github.com/tenon-gateway/tenon/internal/limits"
	"github.com/tenon-gateway/tenon/plugins"
	"github.com/tenon-gateway/tenon/runtime/internal/tenants"
)

// Home is what the engine keeps in memory for one tenant.
type Home struct {
	Plugins *plugins.Registry
	Sockets *actors.Hub

	tenant   *tenants.Tenant
	tree     *tree
	parent   *Home         // nil for a root
	requests bucket.Bucket // of this tenant alone
	subtree  bucket.Bucket // of its requests and its descendants', under a cap
	nodes    bucket.Keyed[id.Node]
	logs     ring
	imports  importLock

	engine  *Engine
	devices deviceRates
}

// tree is what a root and all its descendants draw on together, so that inviting children gains nothing.
type tree struct {
	share   *plugins.Share
	account *ledger.Account
	egress  *egress.Client

	backlog actors.Backlog
	admin   bucket.Keyed[int] // by depth
	logs    rings

	deploying sync.Mutex // held through an upload, so that the count of plugins holds until it is done
	counting  sync.Mutex
	plugins   map[*tenants.Tenant]int // in each subtree that has been counted
}

func (e *Engine) newHome(t *tenants.Tenant) any {
	h := &Home{tenant: t, engine: e}
	t.Audit.Bound(t.Root().Limits)
	if root := t.Root(); root != t {
		h.tree, h.parent = e.home(root).tree, e.home(t.Parent())
	} else {
		account := e.Ledger.Account(t.ID())
		h.tree = &tree{account: account, share: e.host.ShareOf(account, func() limits.Size { return t.Limits().TenantMemory }),
			egress: e.egress.NewClient(), backlog: actors.Backlog{Account: account, Limit: func() limits.Size { return t.Limits().Queued }}}
	}
	h.Sockets = actors.NewHub(e.Limits, &h.tree.backlog)
	h.Plugins = e.host.Open(t.Data, h.tree.share, t)
	return h
}

func (e *Engine) home(t *tenants.Tenant) *Home { return t.Attached(e.attach).(*Home) }

// InstanceMemory returns the bytes that the instances of the tenant's tree are charged now.
func (h *Home) InstanceMemory() int64 { return h.tree.share.Memory() }

// release drops all that memory holds of a tenant that is being purged.
func (e *Engine) release(t *tenants.Tenant) {
	e.home(t).Plugins.Close()
	e.home(t).tree.pluginsChanged()
	e.actors.Drop(t.ID())
	e.home(t).tree.logs.clear(&e.home(t).logs)
}

// InstanceMemory returns the bytes that all tenants' instances are charged now.
func (e *Engine) InstanceMemory() (total int64) {
	for _, t := range e.Tenants.Loaded() {
		if t.Root() == t { // a tree has one share
			total += e.home(t).InstanceMemory()
		}
	}
	return total
}
