package tenancy_test

import (
	"net/http"
	"sync/atomic"
	"testing"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/keyfile"
	. "github.com/tenon-gateway/tenon/runtime/internal/integration/harness"
	"github.com/tenon-gateway/tenon/storage"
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
	top.PutInStatus(middle, "purged").Fails(fault.BadRequest)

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
	a.Manage("POST", "/suspend", nil).Want(http.StatusNoContent)
	(<-running).Fails(fault.TenantInactive)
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

func TestAnAncestorDeletesASubtreeAndCanUndoThat(t *testing.T) {
	t.Parallel()
	g := Start(t)
	top := g.SignUp()
	middle := top.Enrol(true)
	low, left := middle.Enrol(true), middle.Enrol(false)
	lowest := low.Enrol(false)
	lowest.Raise("kept")
	left.Do("DELETE", "", nil).Want(http.StatusNoContent)

	low.Do("DELETE", middle.AsMember(), nil).Fails(fault.TenantDenied)
	low.Do("DELETE", low.AsMember(), nil).Fails(fault.TenantDenied)
	middle.Do("DELETE", low.AsMember(), nil).Want(http.StatusNoContent)
	lowest.ExpectStatus("soft_deleted")
	middle.PutInStatus(lowest, "active").Fails(fault.Conflict, "deleted")
	lowest.Manage("POST", "/restore", nil).Fails(fault.Conflict, "restore that first")
	top.PutInStatus(low, "soft_deleted").OK()
	middle.PutInStatus(low, "active").Fails(fault.TenantDenied, "higher up")
	top.PutInStatus(low, "active").OK()
	lowest.ExpectStatus("active")

	// Deleting and restoring is no way round a suspension from higher up.
	top.PutInStatus(low, "suspended").OK()
	middle.PutInStatus(low, "soft_deleted").OK()
	middle.PutInStatus(low, "active").OK()
	low.ExpectStatus("suspended")
	top.PutInStatus(low, "active").OK()

	invite := lowest.Invitation().Invite
	top.PutInStatus(middle, "soft_deleted").OK()
	g.PresentInvite(keyfile.NewTenant(), invite).Fails(fault.EnrollmentDenied)
	g.Restart()
	top.WantSubtree("barrier_mode=none&status=soft_deleted", middle, low, left, lowest)
	top.PutInStatus(middle, "active").OK()
	top.WantSubtree("barrier_mode=none&status=soft_deleted", left)
	Equal(t, "the kept value", lowest.Do("GET", "/kv/kept", nil).OK().Text(), "1")

	// What the tenant itself or the operator has deleted, only the operator restores.
	top.PutInStatus(left, "soft_deleted").OK()
	top.PutInStatus(left, "active").Fails(fault.Conflict, "deleted")
	top.PutInStatus(middle, "soft_deleted").OK()
	middle.Manage("DELETE", "", nil).Want(http.StatusNoContent)
	top.PutInStatus(middle, "active").Fails(fault.Conflict, "deleted")

	g.Restart(PurgeAtOnce)
	middle.AwaitPurge()
	top.WantSubtree("barrier_mode=none", top)
	Equal(t, "the tree's bytes", consumed(top).Tree["stored_bytes"].Used, 0)
	lowest.ExpectNoTraces()
}

func TestARepeatedStopWritesNothing(t *testing.T) {
	t.Parallel()
	var commits atomic.Int64
	g := Start(t, func(c *Config) { c.WrapLog = func(l storage.Log) storage.Log { return countedLog{l, &commits} } })
	top := g.SignUp()
	child, doomed := top.Enrol(false), top.Enrol(false)
	for what, stop := range map[string]func() *Reply{
		"barrier":               func() *Reply { return top.Do("PATCH", "", Object{"self_managed": true}) },
		"suspension":            func() *Reply { return top.PutInStatus(child, "suspended") },
		"cap":                   func() *Reply { return setCap(top, child, "max-storage", "1MiB") },
		"delete":                func() *Reply { return top.Do("DELETE", doomed.AsMember(), nil) },
		"operator's suspension": func() *Reply { return child.Manage("POST", "/suspend", nil) },
		"operator's limit":      func() *Reply { return child.Manage("PATCH", "/limits", Object{"rate-limit": "5"}) },
	} {
		before := commits.Load()
		Equal(t, what+" succeeds", stop().Status < 300, true)
		Equal(t, what+" commits", commits.Load() > before, true)
		before = commits.Load()
		Equal(t, what+" succeeds again", stop().Status < 300, true)
		Check(t, g.Engine.Store.Flush())
		Equal(t, "commits of a repeated "+what, commits.Load(), before)
	}
}

type countedLog struct {
	storage.Log
	commits *atomic.Int64
}

func (l countedLog) Append(writes []storage.Write) error {
	l.commits.Add(1)
	return l.Log.Append(writes)
}
