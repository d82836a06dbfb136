package audit_test

import (
	"fmt"
	"net/http"
	"strings"
	"syscall"
	"testing"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/hybrid"
	"github.com/tenon-gateway/tenon/runtime/internal/audit"
	. "github.com/tenon-gateway/tenon/runtime/internal/integration/harness"
	"github.com/tenon-gateway/tenon/sdk/client"
)

func sizeOf(a *Tenant, l audit.Log) int64 {
	a.G.T.Helper()
	Check(a.G.T, a.G.Engine.Store.Flush())
	size, err := a.Inside().Tenant.Audit.Size(l)
	Check(a.G.T, err)
	return size
}

// callUntil makes calls until the invocation log has size bytes. Each has a segment of its own.
func callUntil(a *Tenant, size int64) (calls int) {
	for ; sizeOf(a, audit.Invocation) < size; calls++ {
		a.Call("n", "echo", nil).OK()
	}
	return calls
}

// verifyAll checks every log as tenon audit verify does, and returns the head of the invocation log.
func verifyAll(t *testing.T, a *Tenant) (head client.AuditHead) {
	t.Helper()
	for _, v := range checked(a.SDK().CheckAudit(t.Context(), client.AuditCheck{}))(t) {
		Check(t, v.Err)
		head = v.Head
	}
	return head
}

func TestATreesHeaviestInvocationLogIsTrimmed(t *testing.T) {
	t.Parallel()
	const limit = 32 << 10
	g := Start(t)
	parent, neighbour := g.SignUp().WithEcho(), g.SignUp().WithEcho()
	child := parent.Enrol(false).WithEcho()
	kept := callUntil(parent, limit/4)
	callUntil(neighbour, limit-1000)
	calls := callUntil(child, limit-1000) // over the limit only with its parent's

	g.Restart(Limit("max-invocation-log", fmt.Sprint(limit)))
	parent.Do("GET", "/kv", nil).OK()
	Eventually(t, "the tree is within its limit", func() bool {
		_, quotas, err := g.Engine.LogUsage(parent.Inside().Tenant)
		return err == nil && *quotas["invocation_log"].Used <= limit
	})
	first := verifyAll(t, child)
	Equal(t, "the child has lost some rows and not all", first.Expired > 0 && first.Rows > 0, true)
	Equal(t, "rows, with those under the anchor", first.Expired+first.Rows, int64(calls))
	for range calls {
		child.Call("n", "echo", nil).OK()
	}
	Eventually(t, "it is trimmed again", func() bool { return sizeOf(child, audit.Invocation)+sizeOf(parent, audit.Invocation) <= limit })
	Equal(t, "the parent's rows", verifyAll(t, parent).Rows, int64(kept))
	Equal(t, "rows that another tree has lost", verifyAll(t, neighbour).Expired, 0)
	notes := child.PayloadsOf("admin", "log_trimmed")
	Equal(t, "rows that say so", len(notes), 1)
	Equal(t, "the row", fmt.Sprint(notes[0]["cause"], notes[0]["through"]), fmt.Sprint("max-invocation-log", first.Expired))

	export := child.Do("GET", "/export?audit=1", nil).OK().Body
	var imported struct {
		Histories int `json:"audit_histories"`
	}
	Start(t).LogIn(child.Key).Do("POST", "/import", export).Into(&imported)
	Equal(t, "histories imported", imported.Histories, 1)
}

func TestTheOwnerOfAShardTrimsItsLogs(t *testing.T) {
	t.Parallel()
	const limit = 4 << 10
	members := StartCluster(t, 3, Limit("max-invocation-log", fmt.Sprint(limit)))
	a := members[0].SignUp().WithEcho()
	for range 200 {
		a.Call("n", "echo", nil).OK()
	}
	Eventually(t, "the log is trimmed", func() bool { return len(a.PayloadsOf("admin", "log_trimmed")) == 1 })
	Equal(t, "rows are under an anchor", verifyAll(t, a).Expired > 0, true)

	for _, g := range members { // whichever member a refusal comes to, it reaches the log
		g.Redeem(a.ID.String() + ".wrong").Fails(fault.Unauthenticated)
		g.Do("POST", "/v1/devices/enroll", DeviceEnrollment(a.Token, hybrid.GenerateKey())).Fails(fault.Unauthenticated)
	}
	for _, event := range []string{"login_code_refused", "enrollment_refused"} {
		Equal(t, event, len(a.PayloadsOf("admin", event)), len(members))
	}
}

func TestAShortDiskTrimsTheHeaviestTrees(t *testing.T) {
	t.Parallel()
	g := Start(t)
	heavy, light := g.SignUp().WithEcho(), g.SignUp().WithEcho()
	callUntil(heavy, 96<<10)
	callUntil(light, 8<<10)
	var disk syscall.Statfs_t
	Check(t, syscall.Statfs(g.Config.DataDir, &disk))

	g.Restart(Quietly, Limit("disk-reserve", fmt.Sprint(disk.Bavail*uint64(disk.Bsize)*5/4)))
	light.Do("PUT", "/kv/k", "v").Fails(fault.Unavailable, "nearly full")
	Eventually(t, "a tree that is idle is trimmed", func() bool {
		size, err := audit.Open(g.Engine.Store.Tenant(heavy.ID)).Size(audit.Invocation)
		return err == nil && size <= 64<<10
	})
	Equal(t, "cause", heavy.PayloadsOf("admin", "log_trimmed")[0]["cause"], "disk")
	Equal(t, "rows are left", verifyAll(t, heavy).Rows > 0, true)
	Equal(t, "rows that the light tree has lost", verifyAll(t, light).Expired, 0)
}

// untilRefused repeats a request for as long as it succeeds.
func untilRefused(send func() *Reply) (r *Reply) {
	for range 2000 {
		if r = send(); r.Status/100 != 2 {
			break
		}
	}
	return r
}

func TestAFullAdminLogRefusesAllButLoginsAndStops(t *testing.T) {
	t.Parallel()
	g := Start(t, Limit("max-admin-log", "16KiB"))
	parent := g.SignUp()
	a, sibling := parent.Enrol(false).WithProbe(), parent.Enrol(false)
	d, minted, code, root := a.NewDevice(), a.Mint("tools:read"), a.LoginCode(), hybrid.GenerateKey().Public()
	a.Do("POST", "/trust-roots", Object{"pub": root.String()}).OK()
	setSecret := func(a *Tenant) *Reply { return a.Do("PUT", "/secrets/s", "v") }
	untilRefused(func() *Reply { return setSecret(a) }).Fails(fault.QuotaExceeded, "admin log", "16KiB", "--max-admin-log")
	a.Upload(Probe().At(2)).Fails(fault.QuotaExceeded, "--max-admin-log")
	a.Do("DELETE", "/kv", nil).Fails(fault.QuotaExceeded, "--max-admin-log")
	Eventually(t, "the level's limit holds its sibling too", func() bool {
		return sibling.Inside().Tenant.Audit.Room(audit.Admin) != nil
	})
	setSecret(parent).Want(http.StatusNoContent)

	g.Restart()
	Eventually(t, "the level is counted again", func() bool { return a.Inside().Tenant.Audit.Room(audit.Admin) != nil })
	setSecret(a).Fails(fault.QuotaExceeded, "--max-admin-log")
	before := len(a.Audit("admin"))
	g.LogIn(a.Key)
	a.ByCode(code)
	d.LogIn()
	a.LiveTokens()
	a.Revoke(minted.JTI())
	for _, path := range []string{"/devices/" + d.Node, "/trust-roots/" + root.Kid(), "/plugins/probe", "/secrets/s"} {
		a.Do("DELETE", path, nil).Want(http.StatusNoContent)
	}
	parent.PutInStatus(sibling, "suspended").OK()
	Equal(t, "rows of what passed", EventTypesOf(a.Audit("admin")[before:]),
		"token_issued token_issued token_revoked device_revoked trust_root_removed plugin_deleted secret_deleted")
	a.Do("GET", "/export", nil).OK()
}

func TestAFullSafetyLogMovesNoDevice(t *testing.T) {
	t.Parallel()
	g := Start(t, Limit("max-safety-log", "4KiB"))
	parent := g.SignUp().WithProbe()
	a := parent.Enrol(false).WithProbe()
	d := a.NewDevice()
	patches := 0
	untilRefused(func() *Reply {
		patches++
		return a.Do("PATCH", d.Path("/shadow"), Object{"desired": Object{"n": patches}})
	}).Fails(fault.QuotaExceeded, "safety log", "4KiB", "--max-safety-log")
	l := d.Connect()

	a.Do("DELETE", d.Path("/shadow"), nil).Fails(fault.QuotaExceeded, "--max-safety-log")
	a.Call(d.Node, "act", Script(Step{"kv_put", InKV, "acted", "1", 0})).Fails(fault.QuotaExceeded, "--max-safety-log")
	a.Do("GET", "/kv/acted", nil).Fails(fault.NotFound)
	for _, got := range a.Run(d.Node, Step{"shadow_patch", `{"desired":{"n":0}}`, -1, nil}, Step{"device_command", `1`, 10, nil}).Results() {
		Equal(t, "a host call", got.N, -5)
	}
	l.Send(Object{"type": "report", "id": "r", "reported": Object{"ok": true}})
	Equal(t, "desired, in the next frame", string(l.Next("reported").Shadow.Desired), fmt.Sprintf(`{"n":%d}`, patches-1))
	Equal(t, "rows", len(a.Audit("safety")), patches-1)
	parent.Call("n", "act", Script()).OK()
}

func TestOneDeviceCannotFillTheRuntimeTokenLog(t *testing.T) {
	t.Parallel()
	const limit = 16 << 10
	a := Start(t, Limit("max-runtime-token-log", fmt.Sprint(limit))).SignUp()
	flooder, other := a.NewDevice(), a.NewDevice()
	self := flooder.LogIn()
	untilRefused(func() *Reply { return flooder.Present(flooder.Assertion()) }).Fails(fault.RateLimited, "--max-runtime-token-log")
	self.Do("POST", flooder.Path("/refresh"), Object{"assertion": flooder.Assertion()}).Fails(fault.RateLimited, "--max-runtime-token-log")
	other.LogIn()
	Equal(t, "the log has room", sizeOf(a, audit.RuntimeToken) < limit, true)
	Equal(t, "the other device has its row", strings.Contains(ToJSON(a.Audit("runtime_token")), other.Node), true)
}
