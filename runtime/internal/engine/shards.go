package engine

import (
	"time"

	"github.com/tenon-gateway/tenon/internal/pause"
	"github.com/tenon-gateway/tenon/storage"
)

// ServeShard takes up a shard's tenants, with their alarms and purges.
func (e *Engine) ServeShard(shard int) {
	e.Tenants.Serve(shard)
	e.Tenants.LookForDeleted()
	e.chores.Go(func() {
		discover := func(t *storage.Tenant) {
			if t.Shard() == shard {
				e.alarms.Discover(t)
			}
		}
		for e.Store.EachTenant(e.lifetime, discover) != nil && pause.For(e.lifetime, time.Second) {
			continue
		}
	})
}

// ForgetMoved forgets the tenants of shards that storage has released. Their actors stay until
// evicted, and are read again if used.
func (e *Engine) ForgetMoved() {
	moved := e.Tenants.ForgetMoved()
	e.chores.Go(func() { // it may wait for an upload
		for _, t := range moved {
			e.home(t).Plugins.Close()
			e.home(t).tree.egress.CloseIdle()
		}
	})
}
