package extism_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/tenon-gateway/tenon/internal/fault"
	. "github.com/tenon-gateway/tenon/runtime/internal/integration/harness"
)

func allowLoopback(c *Config) { c.EgressAllow = []string{"127.0.0.1/32"} }

func extismPlugin(name string, module []byte, functions ...string) Plugin {
	var tools []Object
	for _, function := range functions {
		tools = append(tools, Tool(function, "reversible"))
	}
	return NewPlugin(name, module).With("abi", "extism").With("tools", tools)
}

func extismProbe(functions ...string) Plugin {
	return extismPlugin("x", Fixture("extism/probe"), functions...)
}

func TestExtism(t *testing.T) {
	t.Parallel()
	web := NewMockWeb(t)
	g := Start(t, EnableEgress, web.Attach)
	for name, test := range map[string]func(*testing.T, *Tenant){
		"bytes": extismBytes, "schemas": extismSchemas, "vars": extismVars, "config": extismConfig, "http": extismHTTP,
		"limits": extismLimits, "refusals": extismRefusals, "commands": extismCommands, "logs": extismLogs,
		"MCP style": extismMCPStyle,
	} {
		t.Run(name, func(t *testing.T) {
			own := *g
			own.T = t
			test(t, own.SignUp())
		})
	}
}

func extismBytes(t *testing.T, a *Tenant) {
	a.Upload(extismProbe("echo", "leftovers")).OK()
	const plain = "text/plain; charset=utf-8"
	for input, contentType := range map[string]string{
		"": plain, " \r\n": plain, "\ufeff{}": plain, "<html><script>alert(1)</script>": plain, `<svg xmlns="http://www.w3.org/2000/svg"/>`: plain,
		` {"a": 1} `: "application/json", "{\x00}\x00": "application/octet-stream", "<html>\xff": "application/octet-stream",
		"\x89PNG\r\n\x1a\n": "image/png", strings.Repeat("\xfe", 4<<20): "application/octet-stream",
	} {
		r := a.Call("n", "echo", input).OK()
		if r.Text() != input || r.Header.Get("Content-Type") != contentType {
			t.Errorf("%.40q came back as %.40q, of type %s", input, r.Body, r.Header.Get("Content-Type"))
		}
		Equal(t, "sandboxed", r.Header.Get("Content-Security-Policy") == "sandbox", contentType != "application/json")
		Equal(t, "the next call's memory", a.Call("other", "leftovers", "").OK().Text(), string(make([]byte, 64)))
	}

	got := a.WithProbe().Run("caller", Step{"actor_call", "n", "echo", "plain text", nil}, Step{"actor_call", "n", "echo", "", nil}).Results()
	Equal(t, "through actor calls", [2]Result(got), [2]Result{Found("plain text"), Found("")})

	for _, input := range []string{"", "\xff\x00", `{"a": 1}`} {
		key := ToJSON(len(input))
		first, again := a.CallOnce(key, "n", "echo", input).OK(), a.CallOnce(key, "n", "echo", input).OK()
		Equal(t, "replayed", again.Header.Get("Idempotent-Replayed"), "true")
		Equal(t, "replayed output", again.Text(), input)
		Equal(t, "replayed type", again.Header.Get("Content-Type"), first.Header.Get("Content-Type"))
		a.CallOnce(key, "n", "echo", `{"a":1}`).Fails(fault.Conflict)
	}
}

func extismSchemas(t *testing.T, a *Tenant) {
	with := func(name string, input, output any) Object {
		return Object{"name": name, "safety_class": "read_only", "input_schema": input, "output_schema": output}
	}
	a.Upload(extismProbe().With("tools", []Object{
		with("echo", true, Object{"type": "object"}),
		with("greet", Object{"type": "string", "maxLength": 3}, Object{"type": "string", "minLength": 10}),
		with("nothing", Object{"properties": Object{"n": Object{"type": "integer"}}}, Object{}),
	})).OK()
	a.Call("n", "echo", `{}`).OK()
	a.Call("n", "echo", `text`).Fails(fault.ToolFailed, "output schema", "not valid JSON")
	a.Call("n", "echo", `[]`).Fails(fault.ToolFailed, "output schema")
	Equal(t, "text", a.Call("n", "greet", "Ada").OK().Text(), "Hello, Ada!")
	a.Call("n", "greet", "Grace").Fails(fault.InvalidInput)
	a.Call("n", "greet", "\xff").Fails(fault.InvalidInput, "UTF-8")
	a.Call("n", "greet", "").Fails(fault.ToolFailed, "output schema")
	a.Call("n", "nothing", `{"n":1}`).OK()
	a.Call("n", "nothing", "").OK()
	a.Call("n", "nothing", `{"n":"one"}`).Fails(fault.InvalidInput)
	a.Call("n", "nothing", "one").Fails(fault.InvalidInput, "not valid JSON")
}

func extismVars(t *testing.T, a *Tenant) {
	p := extismProbe("count", "peek", "count_and_fail")
	a.Upload(p).OK()
	a.Call("n", "peek", "").Fails(fault.ToolCrashed, "var_get", `capability "state"`)
	p = p.With("capabilities", []string{"state"}).At(2)
	a.Upload(p).OK()
	a.Call("n", "count", "").OK()
	a.Call("n", "count_and_fail", "luck").Fails(fault.ToolFailed, "no luck")
	Equal(t, "after a failure", a.Call("n", "count", "").OK().Text(), "2")
	Equal(t, "stored", a.Do("GET", "/nodes/n/state/x/count", nil).OK().Text(), "2")
	Equal(t, "on another node", a.Call("m", "peek", "").OK().Text(), "none")
	b := a.G.SignUp()
	b.Upload(p).OK()
	Equal(t, "of another tenant", b.Call("n", "peek", "").OK().Text(), "none")

	a.Upload(p.At(3).With("tools", []Object{Tool("count", "read_only"), Tool("peek", "read_only")})).OK()
	a.Call("n", "count", "").Fails(fault.ToolCrashed, "var_set", "read_only")
	Equal(t, "in the next version", a.Call("n", "peek", "").OK().Text(), "2")
}

func extismConfig(t *testing.T, a *Tenant) {
	a.Upload(extismProbe("config").With("capabilities", []string{"secrets"}).With("secrets", []string{"key"}).With("config", Object{"a b": "c"})).OK()
	Equal(t, "from the manifest", a.Call("n", "config", "a b").OK().Text(), "c")
	Equal(t, "an unset secret", a.Call("n", "config", "key").OK().Text(), "none")
	for _, name := range []string{"key", "other"} {
		a.Do("PUT", "/secrets/"+name, "hush").Want(http.StatusNoContent)
	}
	Equal(t, "a listed secret", a.Call("n", "config", "key").OK().Text(), "hush")
	Equal(t, "an unlisted secret", a.Call("n", "config", "other").OK().Text(), "none")
}

func extismHTTP(t *testing.T, a *Tenant) {
	request := Object{"url": "http://api.test/", "method": "POST", "headers": Object{"X-Key": "k"}}
	p := extismProbe("fetch")
	a.Upload(p).OK()
	a.Call("n", "fetch", request).Fails(fault.ToolCrashed, `capability "http"`)
	p = p.With("capabilities", []string{"http"}).With("allowed_hosts", []string{"api.test", "inner.test"})
	a.Upload(p.At(2)).OK()
	Equal(t, "response", a.Call("n", "fetch", request).OK().Text(), "418 true POST k ping")
	a.Call("n", "fetch", Object{"url": "http://other.test/"}).Fails(fault.ToolCrashed, "allowed_hosts")
	a.Call("n", "fetch", Object{"url": "http://inner.test/"}).Fails(fault.ToolCrashed, "http_request")
	a.Call("n", "fetch", "no head").Fails(fault.ToolCrashed, "must be JSON")
	a.Upload(p.At(3).With("tools", []Object{Tool("fetch", "read_only")})).OK()
	a.Call("n", "fetch", request).Fails(fault.ToolCrashed, "read_only")
}

func extismLogs(t *testing.T, a *Tenant) {
	a.Upload(extismProbe("log")).OK()
	a.Call("n", "log", "a line").OK()
	var page struct {
		Lines []struct{ Level, Text string }
	}
	a.Do("GET", "/logs", nil).Into(&page)
	Equal(t, "lines", ToJSON(page.Lines), `[{"Level":"warn","Text":"a line"},{"Level":"debug","Text":"traced"}]`)
}

func extismLimits(t *testing.T, a *Tenant) {
	a.Upload(extismProbe("take", "churn", "echo").With("limits", Object{"memory_mb": 4})).OK()
	a.Call("n", "take", "4 0").Fails(fault.ToolCrashed, "memory_mb")
	a.Call("n", "take", "-1 0").Fails(fault.ToolCrashed, "memory_mb")
	a.Call("n", "echo", make([]byte, 4<<20)).Fails(fault.ToolCrashed, "memory_mb")
	a.Call("n", "churn", "").OK()
	Equal(t, "beside the kernel's", a.Call("n", "take", "2 2").OK().Text(), "refused")
	Equal(t, "once the kernel's is back", a.Call("n", "take", "0 3").OK().Text(), "grown")
	a.Call("n", "take", "1 0").Fails(fault.ToolCrashed, "memory_mb")

	a.Upload(extismProbe("spin").At(2).With("limits", Object{"timeout_ms": 50})).OK()
	a.Call("n", "spin", "").Fails(fault.ToolTimeout)
}

func extismRefusals(_ *testing.T, a *Tenant) {
	a.Upload(extismPlugin("x", Fixture("extism/custom"), "run")).Fails(fault.InvalidPlugin, `"kv_read"`, `"extism:host/user"`)
	a.Upload(extismProbe("absent")).Fails(fault.InvalidPlugin, `does not export the function "absent"`)
	a.Upload(extismProbe("echo").With("abi", "tenon/1")).Fails(fault.InvalidPlugin, `"abi": "extism"`)
	a.Upload(extismPlugin("x", Fixture("extism/haskell"), "_initialize")).Fails(fault.InvalidPlugin, "initializer")
	a.Upload(extismPlugin("x", Fixture("extism/describe"), "mirror")).Fails(fault.InvalidPlugin, `"dispatch"`)
}

func extismCommands(t *testing.T, a *Tenant) {
	a.Upload(extismPlugin("x", Fixture("extism/command"), "_start")).OK()
	for range 2 {
		Equal(t, "what ran on the instance", a.Call("n", "_start", "").OK().Text(), "\x04")
	}
}

func extismMCPStyle(t *testing.T, a *Tenant) {
	for n, style := range []struct{ fixture, dispatch, member string }{{"describe", "call", "params"}, {"list_tools", "call_tool", "request"}} {
		a.Upload(extismPlugin("x", Fixture("extism/"+style.fixture), "mirror", "refuse", "garble").At(int64(n+1)).
			With("dispatch", style.dispatch).With("capabilities", []string{"state"})).OK()
		var result struct{ StructuredContent Object }
		a.Call("n", "mirror", "\ufeff"+`{"word":"a"}`).Into(&result)
		Equal(t, "request", ToJSON(result.StructuredContent[style.member]), `{"arguments":{"word":"a"},"name":"mirror"}`)
		a.Call("n", "mirror", `{},"name":"refuse"`).Fails(fault.BadRequest)
		a.Call("n", "refuse", "").Fails(fault.ToolFailed, "not today")
		a.Call("n", "garble", "").Fails(fault.ToolFailed, "not an MCP result")
		Equal(t, "failures are undone", strings.Contains(a.Do("GET", "/nodes/n/state/x/last", nil).OK().Text(), "mirror"), true)
	}
}
