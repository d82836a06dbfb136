package cluster_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/runtime"
	. "github.com/tenon-gateway/tenon/runtime/internal/integration/harness"
	"github.com/tenon-gateway/tenon/sdk/client"
)

func TestAMemberIsRemovedOnceItsReplicasHaveMoved(t *testing.T) {
	t.Parallel()
	members := PlanCluster(t, 4)
	first, added, gone := members[:3], members[3], members[0]
	peers := gone.Config.Cluster.Peers
	for _, g := range members {
		g.Config.Cluster.Peers = peers[:3]
	}
	OpenMembers(first...)
	AwaitBalance(first...)
	a, content := tenantOf(gone, members[1]), noise(16<<20)
	a.Do("PUT", "/objects/o", content).Want(http.StatusNoContent)
	gone.OverSocket("POST", "/cluster/members/"+peers[0]+"/remove", nil).Fails(fault.Conflict, "would leave 2 members")
	gone.OverSocket("POST", "/cluster/members/nobody/remove", nil).Fails(fault.NotFound, peers[1])

	OpenMembers(added)
	AwaitBalance(members...)
	// It is interrupted at one member, and finished at the one that it removes.
	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	err := client.NewOperator(added.Config.DataDir).RemoveMember(ctx, peers[0], func(r client.Removal) {
		if r.Replicas > 0 {
			interrupt()
		}
	})
	Equal(t, "the first try is interrupted", errors.Is(err, context.Canceled), true)
	ctx, cancel := context.WithTimeout(t.Context(), Patience)
	defer cancel()
	for _, g := range []*Gateway{gone, added} {
		Check(t, client.NewOperator(g.Config.DataDir).RemoveMember(ctx, peers[0], nil))
		Equal(t, "the new replica has the object", objectBytes(added) >= 16<<20, true)
	}
	gone.Do("GET", "/readyz", nil).Fails(fault.Unavailable, "removed")
	AwaitBalance(members[1:]...)
	for _, g := range members[1:] {
		Equal(t, "members in the status", len(g.Member.Status().Members), 3)
	}
	gone.Stop()
	Equal(t, "the object is whole", bytes.Equal(a.Do("GET", "/objects/o", nil).OK().Body, content), true)
	if g, err := runtime.OpenContext(ctx, gone.Config.Config); !strings.Contains(fmt.Sprint(err), "was removed from its cluster") {
		t.Errorf("it starts again: %v", errors.Join(err, g.Close()))
	}

	// A member that has never heard a silent voter still lists it, and not the one that was removed.
	added.Stop()
	members[1].Restart()
	var states []string
	for _, m := range members[1].Member.Status().Members {
		if m.Name != peers[1] && m.Name != peers[2] {
			states = append(states, m.Name+" "+m.State)
		}
	}
	Equal(t, "the other members", strings.Join(states, ", "), peers[3]+" silent")
}
