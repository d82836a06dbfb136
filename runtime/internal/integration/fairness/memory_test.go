package fairness_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/ledger"
	. "github.com/tenon-gateway/tenon/runtime/internal/integration/harness"
)

func used(a *Tenant, quota string) int64 {
	var usage struct {
		Tree map[string]struct{ Used int64 }
	}
	a.Do("GET", "/usage", nil).Into(&usage)
	return usage.Tree[quota].Used
}

func charged(a *Tenant, k ledger.Kind) int64 { return a.Inside().Account().Used(k) }

func between(t *testing.T, what string, got, least, most int64) {
	t.Helper()
	if got < least || got > most {
		t.Errorf("%s: got %d, want %d to %d", what, got, least, most)
	}
}

func small(size string) []Option {
	return []Option{Limit("guest-memory", size), Limit("max-guest-memory", size), Limit("max-tenant-memory", size)}
}

// get asks for a reply, and does not read it.
func get(a *Tenant, path string) *Wire {
	w := a.G.Dial()
	Check(a.G.T, w.SetReadBuffer(64<<10))
	return w.Send("GET /v1/tenants/me%s HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer %s\r\n\r\n", path, a.Token)
}

func TestTablesAreChargedAndACallStackIsNotKept(t *testing.T) {
	t.Parallel()
	a := Start(t, small("16MiB")...).SignUp()
	a.Upload(NewPlugin("deep", Fixture("deep")).With("instance", "per_actor").With("limits", Object{"memory_mb": 1})).OK()
	a.Call("n", "deep", nil).OK()
	between(t, "an instance with 4 MiB of tables", used(a, "instance_memory"), 4*MiB, 5*MiB)

	// Each needs more than it is admitted with, so they take turns.
	replies := Async(12, func(i int) *Reply { return a.Call(fmt.Sprint("n", i), "deep", nil) })
	for range 12 {
		(<-replies).OK()
	}
	between(t, "all instances", used(a, "instance_memory"), 4*MiB, 16*MiB)
}

func TestAWaitingEventIsChargedForItsWrites(t *testing.T) {
	t.Parallel()
	a := Start(t).SignUp().WithProbe()
	steps := []Step{{"kv_get", InKV, "big", nil}}
	for i := range 100 {
		steps = append(steps, Step{"kv_put", InKV, fmt.Sprint(i), LastOut, 0})
	}
	a.Do("PUT", "/kv/big", make([]byte, 60<<10)).Want(http.StatusNoContent)
	before := charged(a, ledger.Plugins)
	running := Async(1, func(int) *Reply {
		return a.Run("n", append(steps, Step{"object_put", "started", ""}, Step{"await", "go"})...)
	})
	a.AwaitObject("started")
	between(t, "the charge for 6 MB of writes", charged(a, ledger.Plugins)-before, 5*MiB, 8*MiB)
	a.Raise("go")
	(<-running).OK()
	between(t, "the charge after the event", charged(a, ledger.Plugins)-before, 0, MiB)
}

// heavy returns a plugin whose schema compiles to about a mebibyte.
func heavy(name string) Plugin {
	properties := Object{}
	for i := range 100 {
		properties[fmt.Sprint("f", i)] = Object{"pattern": fmt.Sprintf("^%d[a-z]{1,60}$", i)}
	}
	tool := Tool(name, "reversible")
	tool["input_schema"] = Object{"properties": properties}
	return NewPlugin(name, Fixture("echo")).With("tools", []Object{tool})
}

func TestCodeAndSchemasAreChargedAndEvicted(t *testing.T) {
	t.Parallel()
	a := Start(t, small("8MiB")...).SignUp()
	for i := range 12 {
		a.Upload(heavy(fmt.Sprint("p", i))).OK()
	}
	between(t, "what 12 plugins keep", used(a, "code_memory"), MiB, 10*MiB)
	for i := range 12 {
		a.Call("n", fmt.Sprint("p", i), Object{"f7": "7x"}).OK()
		a.Call("n", fmt.Sprint("p", i), Object{"f7": "8x"}).Fails(fault.InvalidInput, "must match the pattern ^7[a-z]")
		between(t, "what they keep once called", used(a, "code_memory"), MiB, 10*MiB)
	}
	for i := range 12 {
		a.Do("DELETE", fmt.Sprint("/plugins/p", i), nil).Want(http.StatusNoContent)
	}
	Equal(t, "the charge for no plugin", charged(a, ledger.Plugins), 0)
}

func described(name string, size int) Plugin {
	tool := Tool(name, "reversible")
	tool["description"] = strings.Repeat("x", size)
	return NewPlugin(name, Fixture("echo")).With("tools", []Object{tool})
}

func TestUnusedManifestsAreDropped(t *testing.T) {
	t.Parallel()
	a := Start(t, Limit("idle-timeout", "20ms")).SignUp()
	a.Upload(described("p", 500_000)).OK()
	Eventually(t, "nothing is charged", func() bool { return charged(a, ledger.Plugins) == 0 })
	a.Call("n", "p", nil).OK()
}

func TestALongListingIsMadeAsItIsRead(t *testing.T) {
	t.Parallel()
	a := Start(t).SignUp()
	const tools = 16
	for i := range tools {
		a.Upload(described(fmt.Sprintf("p%02d", i), 900_000)).OK()
	}
	w := get(a, "/tools?limit=15")
	Eventually(t, "the reply has begun", func() bool { return charged(a, ledger.Work) > 0 })
	between(t, "the charge for 13 MB", charged(a, ledger.Work)+charged(a, ledger.Replies), 1, 3*MiB)
	var page struct {
		Tools []struct{ Name, Description string }
		Next  string
	}
	w.Reply().Into(&page)
	Equal(t, "the page", fmt.Sprint(len(page.Tools), page.Tools[14].Name, len(page.Tools[14].Description), page.Next), "15p14900000p14")
	page.Next = ""
	a.Do("GET", "/tools?after=p14", nil).Into(&page)
	Equal(t, "the last page", fmt.Sprint(len(page.Tools), page.Tools[0].Name, page.Next), "1p15")
}

func TestUnreadRepliesCountUntilTheyAreRead(t *testing.T) {
	t.Parallel()
	g := Start(t, Limit("max-value", "24MiB"), Limit("max-event-writes", "32MiB"))
	a, b := g.SignUp().WithEcho(), g.SignUp().WithEcho()
	a.Do("PUT", "/kv/v", make([]byte, 24*MiB)).Want(http.StatusNoContent)
	a.LimitTo("max-queued", "16MiB")
	slow := get(a, "/kv/v") // larger than the quota, and so sent alone
	Eventually(t, "the reply is charged", func() bool { return charged(a, ledger.Replies) == 24*MiB })
	a.Call("n", "echo", nil).Fails(fault.QuotaExceeded, "read their replies")
	b.Call("n", "echo", nil).OK()
	Equal(t, "the reply's size", len(slow.Reply().OK().Body), 24*MiB)
	a.Call("n", "echo", nil).OK()
	Equal(t, "the charge for an idle connection's last reply", charged(a, ledger.Replies), 0)

	abandoned := get(a, "/kv/v")
	Eventually(t, "the reply is charged", func() bool { return charged(a, ledger.Replies) > 0 })
	Check(t, abandoned.Close())
	Eventually(t, "the charge has ended", func() bool { return charged(a, ledger.Replies) == 0 })
}

func TestTheHeaviestTreeIsShedWhenTheGatewayIsShort(t *testing.T) {
	t.Parallel()
	g := Start(t, Limit("max-memory", "256MiB")) // of which tenants may be charged 64 MiB
	a, b := g.SignUp().WithProbe(), g.SignUp().WithProbe()

	a.Run("n", Step{"touch", 48}).OK()
	b.Run("n", Step{"touch", 24}).OK()
	between(t, "A's idle instances", used(a, "instance_memory"), 0, 0)

	running := Async(1, func(int) *Reply {
		return a.Run("n", Step{"touch", 48}, Step{"object_put", "started", ""}, Step{"await", "never"})
	})
	a.AwaitObject("started")
	waiting := Async(1, func(int) *Reply { return b.Run("n", Step{"touch", 24}, Step{"await", "go"}) })
	(<-running).Fails(fault.Unavailable, "already sent", "--max-memory", "holds the most")
	b.Raise("go")
	(<-waiting).OK()

	a.Upload(Probe().At(2).With("limits", Object{"memory_mb": 128})).OK()
	a.Run("n", Step{"touch", 80}).Fails(fault.Overloaded, "--max-memory")
	between(t, "all charges", g.Engine.Ledger.Memory(), 0, g.Engine.Ledger.Budget())
}

func TestATreesIdleConnectionsMakeRoomForItsNewOnes(t *testing.T) {
	t.Parallel()
	g := Start(t, Limit("max-connections", "3"))
	a, b := g.SignUp(), g.SignUp()
	other := get(b, "")
	other.Reply().OK()
	var wires []*Wire
	for i := range 8 {
		wires = append(wires, get(a, ""))
		wires[i].Reply().OK()
	}
	Equal(t, "A's connections", a.Inside().Account().Connections(), 3)
	closed := int64(0)
	for _, w := range wires {
		if _, _ = fmt.Fprint(w, "GET /healthz HTTP/1.1\r\nHost: x\r\n\r\n"); w.Reply().Err != nil {
			closed++
		}
	}
	between(t, "connections closed", closed, 5, 6) // the harness's own may be among the three
	other.Send("GET /healthz HTTP/1.1\r\nHost: x\r\n\r\n").Reply().OK()
}

func TestTheResultsOfAnMCPBatchCountAsItGoes(t *testing.T) {
	t.Parallel()
	a := Start(t).SignUp().WithProbe()
	a.Do("PUT", "/kv/big", make([]byte, 60<<10)).Want(http.StatusNoContent)
	a.LimitTo("max-queued", "400KiB") // less than the copies of one result
	batch := make([]Object, 2)
	for i := range batch {
		batch[i] = Object{"jsonrpc": "2.0", "id": i, "method": "tools/call", "params": Object{"name": "run", "arguments": Script(Step{"kv_get", InKV, "big", nil})}}
	}
	reply := a.PostMCP("/v1/tenants/me/nodes/n/mcp", batch, "Mcp-Protocol-Version", "2025-03-26").OK()
	Equal(t, "calls refused", strings.Count(reply.Text(), "read their replies"), 1)
	Eventually(t, "the charge has ended", func() bool { return charged(a, ledger.Replies) == 0 })
}
