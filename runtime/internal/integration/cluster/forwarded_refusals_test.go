package cluster_test

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/hybrid"
	. "github.com/tenon-gateway/tenon/runtime/internal/integration/harness"
)

// The owner throttles too, so only its log shows whether a refusal still took a tunnel.
func TestAMemberThrottlesTheDeviceRefusalsThatItForwards(t *testing.T) {
	t.Parallel()
	const burst = 5
	members := PlanCluster(t, 3, Limit("init-burst", fmt.Sprint(burst)), Limit("init-rate", "1"))
	owner, entry := members[0], members[1]
	var log Transcript
	log.Attach(&owner.Config)
	OpenMembers(members...)
	AwaitBalance(members...)
	d := tenantOf(owner, entry).NewDevice()
	impostor := &Device{Owner: d.Owner, Key: hybrid.GenerateKey(), Node: d.Node}
	assertion := impostor.Assertion()

	impostor.Present(assertion).Fails(fault.Unauthenticated)
	Equal(t, "refusals in the owner's log", log.Count("status=401"), 1)
	for range 20 * burst {
		before := log.Count("status=429")
		if r := impostor.Present(assertion); r.Status == http.StatusTooManyRequests && log.Count("status=429") == before {
			r.Fails(fault.RateLimited)
			return
		}
	}
	t.Fatalf("every attempt was forwarded: the owner refused %d and throttled %d", log.Count("status=401"), log.Count("status=429"))
}
