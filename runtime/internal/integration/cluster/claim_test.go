package cluster_test

import (
	"net/http"
	"sync"
	"sync/atomic"
	"testing"

	. "github.com/tenon-gateway/tenon/runtime/internal/integration/harness"
	"github.com/tenon-gateway/tenon/storage"
)

// Any member may look at a tenant that it does not serve. A look that spans the start of serving would
// keep the tenant with ancestors that are mere looks, and that no suspension or barrier reaches.
func TestATenantLoadedDuringAClaimHasItsRealAncestors(t *testing.T) {
	t.Parallel()
	g := StartCluster(t, 3)[0]
	root := tenantOf(g, g)
	leaf := root
	for range 8 { // the longest load, which a claim is the most likely to fall into
		leaf = leaf.Enrol(false)
	}
	e, shard := g.Engine, storage.ShardOfTree(root.ID)
	for round := range 100 {
		e.Store.Release(shard)
		e.ForgetMoved()
		var looking sync.WaitGroup
		var claimed atomic.Bool
		looked := make(chan struct{})
		looking.Go(func() {
			for tell := sync.OnceFunc(func() { close(looked) }); !claimed.Load(); tell() {
				if _, err := e.Tenants.Get(leaf.ID); err != nil {
					t.Error(err)
				}
			}
		})
		<-looked
		e.ServeShard(shard)
		claimed.Store(true)
		looking.Wait()

		root.Manage("POST", "/suspend", nil).Want(http.StatusNoContent)
		if r := leaf.Do("GET", "/kv", nil); r.Status == http.StatusOK {
			t.Fatalf("after claim %d, the root's suspension does not reach its descendant", round)
		}
		root.Manage("POST", "/resume", nil).Want(http.StatusNoContent)
	}
}
