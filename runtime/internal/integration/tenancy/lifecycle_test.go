package tenancy_test

import (
	"net/http"
	"testing"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/keyfile"
	. "github.com/tenon-gateway/tenon/runtime/internal/integration/harness"
)

func TestSuspensionCoversASubtreeAndIsLiftedOnlyFromAsHigh(t *testing.T) {
	t.Parallel()
	g := Start(t)
	top := g.SignUp()
	middle := top.Enrol(false)
	low := middle.Enrol(false).WithProbe()
	low.Run("n", Step{"count"}).OK()

	middle.PutInStatus(top, "suspended").Fails(fault.TenantDenied)
	middle.PutInStatus(middle, "suspended").Fails(fault.TenantDenied)
	top.PutInStatus(middle, "soft_deleted").Fails(fault.BadRequest)

	invite := low.Invitation().Invite
	middle.PutInStatus(low, "suspended").OK()
	g.PresentInvite(keyfile.NewTenant(), invite).Fails(fault.EnrollmentDenied)
	top.PutInStatus(middle, "suspended").OK()
	top.PutInStatus(low, "active").Fails(fault.Conflict, "ancestors")
	top.PutInStatus(middle, "active").OK()
	middle.ExpectStatus("active")
	low.ExpectStatus("suspended") // by middle, still

	top.PutInStatus(low, "suspended").OK()
	middle.PutInStatus(low, "active").Fails(fault.TenantDenied, "higher up")
	top.PutInStatus(low, "active").OK()
	low.ExpectStatus("active")

	middle.Manage("POST", "/suspend", nil).Want(http.StatusNoContent)
	g.Restart()
	low.ExpectStatus("suspended")
	low.Run("n", Step{"count"}).Fails(fault.TenantInactive)
	var listing struct{ Tenants []Object }
	top.Do("GET", "/subtree?status=suspended", nil).Into(&listing)
	Equal(t, "suspended members", len(listing.Tenants), 2)
	top.PutInStatus(middle, "active").Fails(fault.TenantDenied, "higher up")
	middle.Manage("POST", "/resume", nil).Want(http.StatusNoContent)
	Equal(t, "the kept count", low.Run("n", Step{"count"}).Last().N, 2)
}

func TestCallsThatWaitDoNotStartOnceSuspended(t *testing.T) {
	t.Parallel()
	a := Start(t, Limit("max-tenant-memory", "256MiB")).SignUp()
	a.Upload(Probe().With("limits", Object{"memory_mb": 256, "timeout_ms": 30_000})).OK()
	running := Async(1, func(int) *Reply { return a.Run("n", Step{"object_put", "started", ""}, Step{"await", "go"}) })
	a.AwaitObject("started")
	// One waits for its actor, and one for memory.
	waiting := Async(2, func(i int) *Reply { return a.Run([]string{"n", "m"}[i], Step{"count"}) })
	Eventually(t, "both calls are in", func() bool {
		return a.G.Engine.ActorCount() == 2 && consumed(a).Tree["queued_bytes"].Used >= 4*32<<10
	})
	inside := a.Inside()
	a.Manage("POST", "/suspend", nil).Want(http.StatusNoContent)
	Check(t, inside.WithKV(setKey("go")))
	(<-running).OK()
	(<-waiting).Fails(fault.TenantInactive)
	(<-waiting).Fails(fault.TenantInactive)
}

func TestADeletedTenantIsKeptThroughItsGracePeriod(t *testing.T) {
	t.Parallel()
	g := Start(t)
	parent := g.SignUp()
	child := parent.Enrol(false)
	child.Raise("kept")

	parent.Do("DELETE", "", nil).Fails(fault.Conflict, child.ID.String())
	parent.Manage("DELETE", "", nil).Fails(fault.Conflict, child.ID.String())
	parent.Manage("POST", "/restore", nil).Fails(fault.Conflict, "not deleted")
	child.Do("DELETE", "", nil).Want(http.StatusNoContent)
	parent.PutInStatus(child, "active").Fails(fault.Conflict, "deleted")
	invite := parent.Invitation().Invite
	parent.Manage("DELETE", "", nil).Want(http.StatusNoContent)
	g.PresentInvite(keyfile.NewTenant(), invite).Fails(fault.EnrollmentDenied)

	g.Restart()
	child.ExpectStatus("soft_deleted")
	child.Manage("POST", "/restore", nil).Fails(fault.Conflict, "restore that first")
	parent.Manage("POST", "/restore", nil).Want(http.StatusNoContent)
	child.Manage("POST", "/restore", nil).Want(http.StatusNoContent)

	// The sweeper passes over restored tenants, and takes a child before its parent.
	other := g.SignUp()
	below := other.Enrol(false)
	below.Do("DELETE", "", nil).Want(http.StatusNoContent)
	other.Do("DELETE", "", nil).Want(http.StatusNoContent)
	g.Restart(PurgeAtOnce)
	other.AwaitPurge()
	below.Manage("GET", "", nil).Fails(fault.NotFound)
	Equal(t, "the restored value", child.Do("GET", "/kv/kept", nil).OK().Text(), "1")
}
