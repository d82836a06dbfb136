package engine

import (
	"github.com/tenon-gateway/tenon/actors"
	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/runtime/internal/audit"
	"github.com/tenon-gateway/tenon/storage"
)

// WithKV runs use on the caller's KV, and commits what it wrote unless it fails.
func (c *Caller) WithKV(use func(*storage.View) error) error {
	return c.transact(func(x *storage.Txn) error { return use(x.Open(c.Tenant.Data.KV())) })
}

// ClearKV removes every key of the caller's KV.
func (c *Caller) ClearKV() error {
	return c.transact(func(x *storage.Txn) error {
		c.Tenant.Audit.Add(&x.OnSuccess, audit.KVCleared, c.Actor(), c.Now)
		return x.Open(c.Tenant.Data.KV()).Clear()
	})
}

func (c *Caller) transact(do func(*storage.Txn) error) error {
	var x storage.Txn
	x.Begin(c.Tenant.Data)
	x.Guard(c)
	if err := do(&x); err != nil {
		return err
	}
	return x.Commit()
}

// ReadState runs read on a plugin's state, as an event of the node's actor.
func (e *Engine) ReadState(c *Caller, node id.Node, plugin id.Name, read func(*storage.View) error) error {
	return e.InActor(c, node, func(turn *actors.Event) error { return read(turn.State(plugin)) })
}
