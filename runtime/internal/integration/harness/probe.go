package harness

import (
	"encoding/hex"
	"encoding/json"
	"maps"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/tenon-gateway/tenon/hostabi"
)

// Results of host calls, and the spaces of the kv_ ones.
const (
	RCNotFound = -1 - iota
	RCDenied
	RCInvalid
	RCTooLarge
	rcOverQuota
	RCUnavailable

	InState = 0
	InKV    = 1
)

// Probe returns testdata/probe.c with every capability. Its tools run the same scripts: "run" is
// reversible, "look" read_only and "act" physical_actuation.
func Probe() Plugin {
	return NewPlugin("probe", Fixture("probe")).
		With("capabilities", slices.Sorted(maps.Keys(hostabi.Capabilities))).
		With("limits", Object{"timeout_ms": 30_000}).
		With("tools", []Object{Tool("run", "reversible"), Tool("look", "read_only"), Tool("act", "physical_actuation")})
}

// WithProbe uploads the probe.
func (a *Tenant) WithProbe() *Tenant {
	a.G.T.Helper()
	a.Upload(Probe()).OK()
	return a
}

// Step is the name of a host call or of one of the probe's own steps, and its arguments. A number
// is one argument, a string is a pointer and a length, and nil is out and cap.
type Step []any

// Arguments that the probe fills in.
var (
	ThisSocket = true       // the event's socket
	LastOut    = false      // a pointer and a length: what the last nil received
	LastN      = struct{}{} // the result of the step before
)

// On returns a step that sets what the node does on "alarm", "open", "message" or "close". Such a
// script shows its results through step{"note", space, key} or step{"reply"}. A node with no script
// for "message" runs the message.
func On(event string, steps ...Step) Step {
	return Step{"kv_put", InState, "on_" + event, ToJSON(Script(steps...)), 0}
}

// OnEvery is like on, for each node of the tenant that has no script of its own.
func (a *Tenant) OnEvery(event string, steps ...Step) {
	a.G.T.Helper()
	a.Do("PUT", "/kv/on_"+event, Script(steps...)).Want(http.StatusNoContent)
}

// Noted waits for what a node's step{"note", inState, key} stored.
func (a *Tenant) Noted(node, key string) []Result {
	a.G.T.Helper()
	var r *Reply
	Eventually(a.G.T, node+" has noted "+key, func() bool {
		r = a.Do("GET", "/nodes/"+node+"/state/probe/"+key, nil)
		return r.Status == http.StatusOK
	})
	return r.Results()
}

// Script returns the probe's input for these steps.
func Script(steps ...Step) Object { return Object{"steps": append([]Step{}, steps...)} }

// Run calls the probe's reversible tool.
func (a *Tenant) Run(node string, steps ...Step) *Reply { return a.Call(node, "run", Script(steps...)) }

// Result is what a step returned, and what it left in out.
type Result struct {
	N   int64
	Out string
}

// Results asserts that the probe ran to its end, and returns a result for each step.
func (r *Reply) Results() []Result {
	r.t.Helper()
	return ParseReport(r.t, r.OK().Body)
}

// ParseReport decodes the probe's output, or what its note or reply step gave.
func ParseReport(t testing.TB, report []byte) (results []Result) {
	t.Helper()
	var raw []struct {
		N   int64
		Hex string
	}
	if err := json.Unmarshal(report, &raw); err != nil {
		t.Fatalf("%v: %.1000s", err, report)
	}
	for _, s := range raw {
		out, err := hex.DecodeString(s.Hex)
		Check(t, err)
		results = append(results, Result{s.N, string(out)})
	}
	return results
}

// Last returns the result of the last step.
func (r *Reply) Last() Result {
	r.t.Helper()
	results := r.Results()
	return results[len(results)-1]
}

// Found is the result of a step that fetched value.
func Found(value string) Result { return Result{int64(len(value)), value} }

// StepFor returns a call of f in the given space, with key for each name and good values for the rest.
func StepFor(f hostabi.Function, space int, key string) Step {
	values := Object{"space": space, "key": key, "prefix": key, "type": key, "after": "", "val": "written", "json": "1",
		"ptr": "1", "out": nil, "limit": 1000, "length": 100, "tag": key, "name": key, "reason": "", "node": "callee",
		"tool": "look", "input": "{}", "head": "{}", "body": "", "code": 1000, "if_version:i64": -1, "unix_ms:i64": 1 << 45}
	s := Step{f.Name}
	for param := range strings.SplitSeq(f.Params, ", ") {
		if value, known := values[param]; known {
			s = append(s, value)
		} else if param != "" && param != "cap" && !strings.HasSuffix(param, "len") {
			s = append(s, 0)
		}
	}
	return s
}
