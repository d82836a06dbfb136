package engine

import (
	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/runtime/internal/tenants"
	"github.com/tenon-gateway/tenon/storage"
)

// Usage is what a tenant has consumed, beside the quotas of its tree.
type Usage struct {
	TenantID id.Tenant `json:"tenant_id"`
	storage.Usage
	Plugins   int              `json:"plugins"`
	RateLimit int              `json:"rate_limit"`
	Tree      map[string]Quota `json:"tree"`
}

// Quota is one limit of a tree. Used is given only for its root, since it tells of the other members.
type Quota struct {
	Used  *int64 `json:"used,omitempty"`
	Limit int64  `json:"limit"`
}

// Usage reports on t, including every call that has been answered.
func (e *Engine) Usage(t *tenants.Tenant) (u Usage, err error) {
	h, l := e.home(t), t.Root().Limits()
	u = Usage{TenantID: t.ID(), RateLimit: int(t.Limits().RateLimit), Tree: map[string]Quota{}}
	var plugins, descendants int
	err = e.Store.Flush()
	if err == nil {
		u.Usage, err = t.Data.Usage()
	}
	if err == nil {
		u.Plugins, err = h.Plugins.Count()
	}
	isRoot := t == t.Root()
	if err == nil && isRoot {
		plugins, err = e.countPlugins(t)
	}
	if err == nil && isRoot {
		descendants, err = e.Tenants.CountDescendants(t)
	}
	for name, q := range map[string]Quota{
		"stored_bytes":    {new(t.TreeBytes()), int64(l.Storage)},
		"plugins":         {new(int64(plugins)), int64(l.Plugins)},
		"instance_memory": {new(h.InstanceMemory()), int64(l.TenantMemory)},
		"queued_bytes":    {new(h.tree.queued.Load()), int64(l.Queued)},
		"descendants":     {new(int64(descendants)), int64(l.Descendants)},
	} {
		if !isRoot {
			q.Used = nil
		}
		u.Tree[name] = q
	}
	return u, err
}

// countPlugins returns the number of plugins in root's tree.
func (e *Engine) countPlugins(root *tenants.Tenant) (total int, err error) {
	tr := e.home(root).tree
	tr.counting.Lock()
	defer tr.counting.Unlock()
	if tr.plugins >= 0 {
		return tr.plugins, nil
	}
	members, err := e.Tenants.Members(root)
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
	tr.plugins = total
	return total, nil
}

// pluginsChanged has the plugins counted again when that is next needed.
func (tr *tree) pluginsChanged() {
	tr.counting.Lock()
	defer tr.counting.Unlock()
	tr.plugins = -1
}

// Hold charges the caller's tree for memory that its request keeps until Release.
func (c *Caller) Hold(size int) error {
	most := c.Tenant.Root().Limits().Queued
	if c.tree.queued.Add(int64(size)) > int64(most) {
		c.tree.queued.Add(-int64(size))
		return fault.QuotaExceeded.Errorf("requests in progress may hold %s together: send fewer at a time", most.Words())
	}
	c.held += int64(size)
	return nil
}

// Release ends the request.
func (c *Caller) Release() {
	c.leave()
	if c.held > 0 {
		c.tree.queued.Add(-c.held)
		c.held = 0
	}
}
