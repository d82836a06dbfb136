package calls_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/runtime/internal/engine"
	. "github.com/tenon-gateway/tenon/runtime/internal/integration/harness"
)

func logs(a *Tenant, query string) (page engine.LogPage) {
	a.G.T.Helper()
	a.Do("GET", "/logs?"+query, nil).Into(&page)
	return page
}

func told(page engine.LogPage) string {
	var lines []string
	for _, l := range page.Lines {
		text, _, _ := strings.Cut(l.Text, ":")
		lines = append(lines, fmt.Sprint(l.Node, " ", l.Event, " ", l.Level, " ", string(l.Code), " ", text))
	}
	return strings.Join(lines, "|")
}

func after(page engine.LogPage) string { return fmt.Sprintf("after=%d", page.Cursor) }

// awaitLogs starts a long poll, and returns once the gateway has admitted it.
func awaitLogs(a *Tenant, query string) <-chan *Reply {
	held := func() int64 {
		usage, err := a.G.Engine.Usage(a.Inside().Tenant)
		Check(a.G.T, err)
		return *usage.Tree["queued_bytes"].Used
	}
	Eventually(a.G.T, "no request is in progress", func() bool { return held() == 0 })
	replies := Async(1, func(int) *Reply { return a.Do("GET", "/logs?wait=30&"+query, nil) })
	Eventually(a.G.T, "the poll waits", func() bool { return held() > 0 })
	return replies
}

func TestLogsHoldLinesAndFailuresOfEveryEvent(t *testing.T) {
	t.Parallel()
	a := Start(t).SignUp().WithProbe()
	a.Run("quiet").OK()
	Equal(t, "after a silent call", told(logs(a, "")), "")

	request := a.Run("n1", Step{"log", 2, "careful"}, Step{"print", 1, "printed\n", 1}).OK().Header.Get("X-Request-Id")
	a.Run("n2", Step{"log", 0, "before"}, Step{"trap"}).Fails(fault.ToolCrashed)
	const first, second = "n1 call warn  careful|n1 call info  printed", "n2 call debug  before|n2 call error E_TOOL_CRASHED the tool crashed"
	all := logs(a, "")
	Equal(t, "all", told(all), first+"|"+second)
	Equal(t, "a trap has its stack", strings.Contains(all.Lines[3].Text, "wasm stack trace"), true)
	Equal(t, "by request", told(logs(a, "request_id="+request)), first)
	Equal(t, "by node", told(logs(a, "node=n2&plugin=probe")), second)
	Equal(t, "by another plugin", told(logs(a, "plugin=other")), "")
	Equal(t, "the second page", told(logs(a, fmt.Sprintf("after=%d", logs(a, "limit=2").Next))), second)

	v := a.Visit("s")
	v.Tell(Step{"trap"})
	socket := logs(a, "wait=30&"+after(all))
	Equal(t, "a socket's event", told(socket), "s socket_message error E_TOOL_CRASHED the tool crashed")
	_ = v.Close()
	a.Run("a", On("alarm", Step{"trap"}), Step{"alarm_set", 1}).OK()
	Equal(t, "an alarm", strings.HasPrefix(told(logs(a, "wait=30&"+after(socket))), "a alarm error E_TOOL_CRASHED"), true)

	for query, word := range map[string]string{"wait=31": "0 to 30", "after=x": "after", "node=a/b": "node", "plugin=a.b": "plugin"} {
		a.Do("GET", "/logs?"+query, nil).Fails(fault.BadRequest, word)
	}
}

func TestWaitForLogsEndsWithALineTheTokenOrTheGateway(t *testing.T) {
	t.Parallel()
	g := Start(t)
	a := g.SignUp().WithProbe()
	var page engine.LogPage
	waiting := awaitLogs(a, "node=n")
	a.Run("other", Step{"log", 1, "unwanted"}).OK()
	a.Run("n", Step{"log", 1, "wanted"}).OK()
	(<-waiting).Into(&page)
	Equal(t, "the line", told(page), "n call info  wanted")

	reader := a.Mint("audit:read")
	waiting = awaitLogs(reader, after(page))
	a.Do("DELETE", "/tokens/"+reader.JTI(), nil).Want(http.StatusNoContent)
	a.Run("n", Step{"log", 1, "private"}).OK()
	(<-waiting).Fails(fault.Unauthenticated, "revoked")

	waiting = awaitLogs(a, "node=none")
	g.Stop()
	(<-waiting).Into(&page)
	g.Restart()
	a.Run("n", Step{"log", 1, "again"}).OK()
	Equal(t, "with a cursor from before a restart", told(logs(a, after(page))), "n call info  again")
}
