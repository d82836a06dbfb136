package stops_test

import (
	"net/http"
	"testing"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/ledger"
	. "github.com/tenon-gateway/tenon/runtime/internal/integration/harness"
)

func TestStopsPassWhateverLimitIsUsedUp(t *testing.T) {
	t.Parallel()
	for flag, value := range map[string]string{"max-queued": "1KiB", "rate-limit": "1", "max-admin-log": "1", "max-storage": "1"} {
		t.Run(flag, func(t *testing.T) {
			t.Parallel()
			a := Start(t).SignUp().WithEcho()
			suspended, deleted, sibling, device := a.Enrol(true), a.Enrol(true), a.Enrol(false), a.NewDevice()
			grant := revocation(t, a)
			a.LimitTo(flag, value)
			a.Do("GET", "", nil) // takes the one request of this second

			a.PutInStatus(suspended, "suspended").OK()
			a.Do("DELETE", deleted.AsMember(), nil).Want(http.StatusNoContent)
			sibling.Do("PATCH", "", Object{"self_managed": true}).OK()
			a.Do("DELETE", "/devices/"+device.Node, nil).Want(http.StatusNoContent)
			grant.end()
			a.Do("DELETE", "/plugins/echo", nil).Want(http.StatusNoContent)
			a.Do("DELETE", "/trust-roots/"+a.Key.Hybrid.Public().Kid(), nil).Want(http.StatusNoContent)
		})
	}
}

func TestUndoingAStopIsHeldToTheLimits(t *testing.T) {
	t.Parallel()
	a := Start(t).SignUp()
	child := a.Enrol(false)
	a.LimitTo("max-queued", "1KiB")
	a.PutInStatus(child, "active").Fails(fault.QuotaExceeded)
	a.Do("PATCH", child.AsMember(), Object{"status": "suspended", "limits": Object{"rate-limit": "9"}}).Fails(fault.QuotaExceeded)
	child.Do("PATCH", "", Object{"self_managed": false}).Fails(fault.QuotaExceeded)
	child.Do("PATCH", "", Object{"self_managed": true, "audit_visible_to_parent": true}).Fails(fault.QuotaExceeded)
}

func TestAPluginIsDeletedWhileAnUploadWaits(t *testing.T) {
	t.Parallel()
	a := Start(t, Limit("max-tenant-memory", "256MiB")).SignUp().WithEcho()
	a.Upload(Probe().With("limits", Object{"memory_mb": 256, "timeout_ms": 30_000})).OK()
	running := Async(1, func(int) *Reply { return a.Run("n", Step{"object_put", "started", ""}, Step{"await", "go"}) })
	a.AwaitObject("started")
	upload := Async(1, func(int) *Reply { return a.Upload(Answering("late", 1)) }) // its first instance waits for memory
	Eventually(t, "the upload is in", func() bool { return a.Inside().Account().Used(ledger.Requests) > 2*32<<10 })
	a.Do("DELETE", "/plugins/echo", nil).Want(http.StatusNoContent)
	Equal(t, "uploads that ended first", len(upload), 0)
	a.Raise("go")
	(<-running).OK()
	(<-upload).OK()
	Equal(t, "the late plugin's version", a.AnsweringVersion("late"), 1)
}
