// Package seams lets the tests of whole gateways reach inside one, without adding to what package
// runtime exports. They pass their seams in the context of runtime.OpenContext.
package seams

import (
	"context"
	"time"

	"github.com/tenon-gateway/tenon/runtime/internal/cluster"
	"github.com/tenon-gateway/tenon/runtime/internal/engine"
	"github.com/tenon-gateway/tenon/runtime/internal/httpapi"
	"github.com/tenon-gateway/tenon/storage"
)

// Seams are where a test can step in. Each may be nil.
type Seams struct {
	// WrapLog goes between the committer and the disk, where it can hold or fail a sync.
	WrapLog func(storage.Log) storage.Log
	// WrapEngine may change the engine's configuration, to shorten retries or to fake the network.
	WrapEngine func(*engine.Config)
	// Now is the time by which challenges and tokens are issued and challenges expire.
	Now func() time.Time
	// Opened is shown the parts of a gateway that has opened. Outside a cluster, member is nil.
	Opened func(backend httpapi.Backend, member *cluster.Member)
}

type key struct{}

// With returns a context that carries s.
func With(ctx context.Context, s Seams) context.Context { return context.WithValue(ctx, key{}, s) }

// From returns the seams that ctx carries, which outside tests are none.
func From(ctx context.Context) Seams {
	s, _ := ctx.Value(key{}).(Seams)
	return s
}
