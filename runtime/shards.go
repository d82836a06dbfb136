package runtime

import "github.com/tenon-gateway/tenon/runtime/internal/httpapi"

// shardHost is the gateway as a cluster.Host.
type shardHost struct{ httpapi.Backend }

func (h shardHost) Serve(shard int) { h.Engine.ServeShard(shard) }

func (h shardHost) Drain(shard int) { h.Sockets.DrainShard(shard) }

func (h shardHost) Release(shard int) {
	h.Engine.Store.Release(shard)
	h.Sockets.EndShard(shard)
	h.Engine.ForgetMoved()
}

func (h shardHost) ControlChanged(keys []string) { h.Engine.Tenants.NoteChanged(keys) }
