package cluster_test

import (
	"net/http"
	"sync"
	"sync/atomic"
	"testing"
	"time"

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
	for range 8 { // depth and limits make a load long, so that a claim is likely to fall into it
		leaf = leaf.Enrol(false)
		leaf.LimitTo("rate-limit", "9000")
	}
	e, shard := g.Engine, storage.ShardOfTree(root.ID)
	for round := range 100 { // nothing can hold a load midway, so some of these must hit one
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
		time.Sleep(time.Duration(round) * 20 * time.Microsecond) // varies where in a load the claim falls
		e.ServeShard(shard)
		claimed.Store(true)
		looking.Wait()

		kept, err := e.Tenants.Get(leaf.ID)
		Check(t, err)
		if !kept.Root().Data.IsServed() {
			t.Fatalf("claim %d kept a tenant under a root that was only looked at", round)
		}
	}
	root.Manage("POST", "/suspend", nil).Want(http.StatusNoContent)
	leaf.ExpectStatus("suspended")
}
