package engine

import (
	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/runtime/internal/tenants"
	"github.com/tenon-gateway/tenon/storage"
	"maps"
)

// Usage is what a tenant has consumed, beside the quotas of its tree.
type Usage struct {
	TenantID id.Tenant `json:"tenant_id"`
	storage.Usage
	Plugins       int              `json:"plugins"`
	RateLimit     int64            `json:"rate_limit"`
	NodeRateLimit int64            `json:"node_rate_limit,omitempty"`
	LogBytes      map[string]int64 `json:"log_bytes"`
	Tree          map[string]Quota `json:"tree"`
}

// Quota is the lowest limit that covers a tenant. Used is given only if the limit is on the tenant's own
// subtree, since otherwise it tells of other members.
type Quota struct {
	Used  *int64 `json:"used,omitempty"`
	Limit int64  `json:"limit"`
}

// Usage reports on t, including every call that has been answered.
func (e *Engine) Usage(t *tenants.Tenant) (u Usage, err error) {
	h, l := e.home(t), t.Root().Limits()
	u = Usage{TenantID: t.ID(), RateLimit: t.Tightest(tenants.Rate), NodeRateLimit: t.Tightest(tenants.NodeRate), Tree: map[string]Quota{}}
	err = e.Store.Flush()
	if err == nil {
		u.Usage, err = t.Data.Usage()
	}
	if err == nil {
		u.Plugins, err = h.Plugins.Count()
	}
	isOwn := func(k tenants.Limit) bool { return t.Cap(k) == t.Tightest(k) }
	var plugins, descendants int
	if err == nil && isOwn(tenants.Plugins) {
		plugins, err = e.countPlugins(t)
	}
	if err == nil && isOwn(tenants.Descendants) {
		descendants, err = e.Tenants.CountDescendants(t)
	}
	show := func(name string, used, limit int64, own bool) {
		q := Quota{Limit: limit}
		if own {
			q.Used = &used
		}
		u.Tree[name] = q
	}
	show("stored_bytes", t.SubtreeBytes(), t.Tightest(tenants.Storage), isOwn(tenants.Storage))
	show("plugins", int64(plugins), t.Tightest(tenants.Plugins), isOwn(tenants.Plugins))
	show("descendants", int64(descendants), t.Tightest(tenants.Descendants), isOwn(tenants.Descendants))
	show("instance_memory", h.InstanceMemory(), int64(l.TenantMemory), t == t.Root())
	show("queued_bytes", h.tree.queued(), int64(l.Queued), t == t.Root())
	cached, ceiling := h.tree.share.Cached()
	show("code_memory", cached, ceiling, t == t.Root())
	show("memory", h.Account().Memory(), e.Ledger.Budget(), t == t.Root())
	show("connections", int64(h.Account().Connections()), int64(e.Limits.Connections), t == t.Root())
	if err != nil {
		return u, err
	}
	own, logs, err := e.LogUsage(t)
	maps.Copy(u.Tree, logs)
	u.LogBytes = own
	return u, err
}

// countPlugins returns the number of plugins that top and its descendants have.
func (e *Engine) countPlugins(top *tenants.Tenant) (total int, err error) {
	tr := e.home(top).tree
	tr.counting.Lock()
	defer tr.counting.Unlock()
	if total, counted := tr.plugins[top]; counted {
		return total, nil
	}
	members, err := e.Tenants.Members(top)
	if err != nil {
		return 0, err
	}
	for _, t := range members {
		n, err := e.home(t).Plugins.Count()
		if err != nil {
			return 0, err
		}
		if t.Status() != tenants.Purged {
			total += n
		}
	}
	if tr.plugins == nil {
		tr.plugins = map[*tenants.Tenant]int{}
	}
	tr.plugins[top] = total
	return total, nil
}

// pluginsChanged has the plugins counted again when that is next needed.
func (tr *tree) pluginsChanged() {
	tr.counting.Lock()
	defer tr.counting.Unlock()
	tr.plugins = nil
}
