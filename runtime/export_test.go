package runtime

import (
	"github.com/tenon-gateway/tenon/runtime/internal/engine"
	"github.com/tenon-gateway/tenon/runtime/internal/sockets"
	"github.com/tenon-gateway/tenon/storage"
)

// WrapLog puts wrap between the committer and the disk.
func (c *Config) WrapLog(wrap func(storage.Log) storage.Log) { c.wrapLog = wrap }

// Engine returns the gateway's engine.
func (g *Gateway) Engine() *engine.Engine { return g.backend.Engine }

func (g *Gateway) Sockets() *sockets.Service { return g.backend.Sockets }

// WrapEngine lets wrap change the engine's configuration before the engine is made.
func (c *Config) WrapEngine(wrap func(*engine.Config)) { c.wrapEngine = wrap }
