package tenancy_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/keyfile"
	. "github.com/tenon-gateway/tenon/runtime/internal/integration/harness"
)

type consumption struct {
	Calls       int64
	GuestMicros int64 `json:"guest_us"`
	StoredBytes int64 `json:"stored_bytes"`
	Plugins     int64
	Tree        map[string]struct{ Used, Limit int64 }
}

func consumed(a *Tenant) (c consumption) {
	a.G.T.Helper()
	a.Do("GET", "/usage", nil).Into(&c)
	return c
}

func untilThrottled(t *testing.T, words string, send func() *Reply) {
	t.Helper()
	var last *Reply
	Eventually(t, "the bucket is empty", func() bool { last = send(); return last.Status != http.StatusOK })
	Equal(t, "Retry-After", last.Fails(fault.RateLimited, words).Header.Get("Retry-After"), "1")
}

func TestTenantsAndNodesHaveTheirOwnBuckets(t *testing.T) {
	t.Parallel()
	g := Start(t, Limit("node-rate-limit", "1"))
	a, b := g.SignUp().WithProbe(), g.SignUp().WithProbe()
	untilThrottled(t, "node n", func() *Reply { return a.Run("n") })
	a.Run("m").OK()
	b.Run("n").OK()

	a.LimitTo("rate-limit", "1")
	untilThrottled(t, "tenant", func() *Reply { return a.Do("GET", "/kv", nil) })
	for range 20 {
		b.Do("GET", "/kv", nil).OK()
	}
	Eventually(t, "the bucket fills again", func() bool { return a.Do("GET", "/kv", nil).Status == http.StatusOK })
}

func TestUsageAndTheStorageQuotaCoverATreeAcrossRestarts(t *testing.T) {
	t.Parallel()
	g := Start(t)
	root, stranger := g.SignUp().WithProbe(), g.SignUp()
	child := root.Enrol(false).WithProbe()
	big := strings.Repeat("x", 100<<10)
	child.Run("n", Step{"count"}).OK()
	child.Run("n", Step{"trap"}).Fails(fault.ToolCrashed)
	child.Do("PUT", "/objects/o", big).Want(http.StatusNoContent)
	child.Do("PUT", "/kv/k", big).Want(http.StatusNoContent)
	before := consumed(child)
	if before.Calls != 2 || before.GuestMicros <= 0 || before.StoredBytes < 200<<10 || before.Plugins != 1 || before.Tree["stored_bytes"].Used != 0 {
		t.Fatalf("the child's usage: %+v", before)
	}

	g.Restart()
	own := consumed(root) // before anything has loaded the child
	Equal(t, "the tree's bytes", own.Tree["stored_bytes"].Used, own.StoredBytes+before.StoredBytes)
	Equal(t, "the child's usage", ToJSON(consumed(child)), ToJSON(before))

	root.LimitTo("max-storage", fmt.Sprint(own.Tree["stored_bytes"].Used+50<<10))
	for _, a := range []*Tenant{root, child} {
		a.Do("PUT", "/kv/more", big).Fails(fault.QuotaExceeded, "storage")
		a.Do("PUT", "/objects/more", big).Fails(fault.QuotaExceeded, "storage")
		a.Do("PUT", "/objects/more", strings.NewReader(big)).Fails(fault.QuotaExceeded, "storage")
		a.Do("GET", "/objects/more", nil).Fails(fault.NotFound)
	}
	stranger.Do("PUT", "/kv/more", big).Want(http.StatusNoContent)

	// Over the quota, nothing may grow, and a tenant can still log in, call, replace and delete.
	root.LimitTo("max-storage", "1KiB")
	const rcQuota = -5
	for i, r := range child.Run("n", Step{"kv_put", InState, "s", "v", 0}, Step{"kv_put", InKV, "s", "v", 0}, Step{"object_put", "s", "v"}, Step{"audit", "t", "1"}).Results() {
		Equal(t, fmt.Sprint("write ", i), r.N, rcQuota)
	}
	child.Upload(Probe().At(2)).Fails(fault.QuotaExceeded, "storage")
	child = g.LogIn(child.Key)
	for _, path := range []string{"/kv/k", "/objects/o"} {
		child.Do("PUT", path, big[1:]).Want(http.StatusNoContent)
		child.Do("DELETE", path, nil).Want(http.StatusNoContent)
	}
	root.LimitTo("max-storage", fmt.Sprint(own.Tree["stored_bytes"].Used))
	root.Do("PUT", "/objects/more", big).Want(http.StatusNoContent)
}

func TestPluginsDescendantsAndRequestsAreChargedToTheRoot(t *testing.T) {
	t.Parallel()
	g := Start(t, Limit("max-plugins", "1"), Limit("max-descendants", "2"))
	root, stranger := g.SignUp(), g.SignUp().WithProbe()
	child := root.Enrol(false).WithProbe()
	root.Upload(Probe()).Fails(fault.QuotaExceeded, "plugins")
	child.Upload(Probe().At(2)).OK()
	child.Do("DELETE", "/plugins/probe", nil).Want(http.StatusNoContent)
	root.WithProbe()
	child.Upload(Probe().At(3)).Fails(fault.QuotaExceeded, "plugins")

	spare := root.Invitation().Invite
	child.Enrol(false)
	child.Do("POST", "/invites", nil).Fails(fault.QuotaExceeded, "descendants")
	g.PresentInvite(keyfile.NewTenant(), spare).Fails(fault.QuotaExceeded, "descendants")

	root.LimitTo("max-queued", "80KiB") // two requests
	child.Do("PUT", "/kv/k", strings.Repeat("x", 200<<10)).Fails(fault.QuotaExceeded, "in progress")
	inside := root.Inside()
	held := Async(2, func(i int) *Reply { return root.Run(fmt.Sprint("n", i), Step{"await", "go"}) })
	queued := func() int64 {
		var described struct{ Usage consumption }
		root.Manage("GET", "", nil).Into(&described)
		return described.Usage.Tree["queued_bytes"].Used
	}
	Eventually(t, "both calls are in", func() bool { return queued() >= 64<<10 })
	child.Do("GET", "/kv", nil).Fails(fault.QuotaExceeded, "in progress")
	stranger.Run("n").OK()
	Check(t, inside.WithKV(setKey("go")))
	(<-held).OK()
	(<-held).OK()
	Eventually(t, "all is given back", func() bool { return queued() == 0 })
}

func TestInstanceMemoryIsChargedToTheRoot(t *testing.T) {
	t.Parallel()
	g := Start(t, Limit("queue-timeout", "100ms"))
	root, stranger := g.SignUp(), g.SignUp().WithProbe()
	root.LimitTo("max-tenant-memory", "256MiB")
	child := root.Enrol(false).WithProbe()
	root.Upload(Probe().With("limits", Object{"memory_mb": 256, "timeout_ms": 30_000})).OK()
	held := Async(1, func(int) *Reply { return root.Run("n", Step{"object_put", "started", ""}, Step{"await", "go"}) })
	root.AwaitObject("started")
	Equal(t, "instance memory", consumed(root).Tree["instance_memory"].Used, 256*MiB)
	child.Run("n").Fails(fault.Overloaded, "instance memory")
	stranger.Run("n").OK()
	root.Raise("go")
	(<-held).OK()
	child.Run("n").OK()
}

// The spinning calls end only when told to, so every short call that is answered has overtaken all of them.
func TestSpinningCallsDoNotStarveShortOnes(t *testing.T) {
	const spinning, short = 200, 30
	g := Start(t, Limit("max-tenant-memory", "2GiB"), Limit("max-event-timeout", "100s"))
	small := Probe().With("limits", Object{"memory_mb": 8, "timeout_ms": 100_000})
	root, b := g.SignUp(), g.SignUp().WithProbe()
	tree := []*Tenant{root, root.Enrol(false), root.Enrol(false), root.Enrol(false)}
	for _, a := range tree {
		a.Upload(small).OK()
	}
	for _, members := range [][]*Tenant{tree[:1], tree} {
		stop := fmt.Sprint("stop", len(members))
		replies := Async(spinning, func(i int) *Reply { return members[i%len(members)].Run(fmt.Sprint("n", i), Step{"spin", stop}) })
		Eventually(t, "all of them spin", func() bool { return consumed(root).Tree["instance_memory"].Used >= spinning*8*MiB })
		for i := range int64(short) {
			Equal(t, "a short call", b.Run(stop, Step{"count"}).Last().N, i+1)
		}
		Equal(t, "spinning calls that ended first", len(replies), 0)
		for _, a := range members {
			a.Raise(stop)
		}
		for range spinning {
			(<-replies).OK()
		}
	}
}
