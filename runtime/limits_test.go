package runtime_test

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/hybrid"
	"github.com/tenon-gateway/tenon/internal/limits"
)

// A trial uses n of whatever a limit counts. The limit is named by its flag, or by its row of the
// fixed ones in docs/reference/limits.md.
type trial struct {
	limit   string
	setting string // of the flag, for the gateway that all trials share
	most    int    // passes; one more does not
	far     int
	code    fault.Code
	words   string
	try     func(a *tenant, n int) *reply
}

var trials = []trial{
	{"max-module", "128KiB", 128 << 10, 8 << 20, fault.TooLarge, "128KiB", func(a *tenant, n int) *reply {
		module := append(fixture("echo"), 0) // a custom section, with its size in five bytes
		size := n - len(module) - 5
		module = binary.AppendUvarint(module, uint64(size)|1<<28)
		module[len(module)-1] = 0
		return a.upload(newPlugin("module", append(module, make([]byte, size)...)))
	}},
	{"max-manifest", "4KiB", 4 << 10, 8 << 20, fault.TooLarge, "4KiB", func(a *tenant, n int) *reply {
		p := newPlugin("manifest", fixture("echo")).with("description", "")
		return a.upload(p.with("description", exes(n-len(toJSON(p.manifest)))))
	}},
	{"max-guest-memory", "100MiB", 100, 1 << 40, fault.InvalidPlugin, "limit of 100", func(a *tenant, n int) *reply {
		return a.upload(newPlugin("memory", fixture("echo")).with("limits", object{"memory_mb": n}))
	}},
	{"max-event-timeout", "40s", 40_000, 1 << 50, fault.InvalidPlugin, "limit of 40000", func(a *tenant, n int) *reply {
		return a.upload(newPlugin("time", fixture("echo")).with("limits", object{"timeout_ms": n}))
	}},
	{"max-json-depth", "16", 16, 1 << 20, fault.BadRequest, "16", func(a *tenant, n int) *reply {
		return a.call("n", "echo", `{"a":`+strings.Repeat("[", n-1)+strings.Repeat("]", n-1)+"}")
	}},
	{"max-output", "16KiB", 16 << 10, 48 << 10, fault.TooLarge, "output", func(a *tenant, n int) *reply {
		return a.call("n", "echo", `{"a":"`+exes(n-8)+`"}`)
	}},
	{"max-key", "64", 64, 8000, fault.TooLarge, "64", func(a *tenant, n int) *reply { return a.do("PUT", "/kv/"+exes(n), "v") }},
	{"max-value", "1KiB", 1 << 10, 8 << 20, fault.TooLarge, "1KiB", func(a *tenant, n int) *reply { return a.do("PUT", "/kv/k", exes(n)) }},
	{"max-object-key", "32", 32, 8000, fault.TooLarge, "32", func(a *tenant, n int) *reply { return a.do("PUT", "/objects/"+exes(n), "v") }},
	{"max-object", "8KiB", 8 << 10, 8 << 20, fault.TooLarge, "8KiB", func(a *tenant, n int) *reply {
		return a.do("PUT", "/objects/k", bytes.NewReader(make([]byte, n)))
	}},
	{"max-shadow", "1KiB", 1 << 10, 8 << 20, fault.TooLarge, "KiB", func(a *tenant, n int) *reply {
		return a.do("PATCH", "/nodes/n/shadow", `{"desired":{"a":"`+exes(n-len(`{"a":""}{}`))+`"}}`)
	}},
	{"max-header", "16KiB", 16 << 10, 1 << 20, fault.TooLarge, "16KiB", func(a *tenant, n int) *reply {
		const head = "GET /healthz HTTP/1.1\r\nHost: h\r\nX: %s\r\n\r\n"
		w := a.g.dial()
		defer w.Close()
		return w.send(head, exes(n-len(head)+2)).read()
	}},

	{"node name", "", 128, 8000, fault.BadRequest, "up to 127", func(a *tenant, n int) *reply { return a.call(exes(n), "echo", nil) }},
	{"plugin or tool name", "", 64, 2000, fault.InvalidPlugin, "64", func(a *tenant, n int) *reply {
		return a.upload(newPlugin("name", fixture("echo")).with("tools", []object{tool(exes(n), "reversible")}))
	}},
	{"JSON number", "", 400, 1 << 20, fault.BadRequest, "400", func(a *tenant, n int) *reply {
		return a.call("n", "echo", `{"a":0.`+strings.Repeat("1", n-2)+"}")
	}},
	{"JSON number", "", 400, 1 << 60, fault.BadRequest, "400", func(a *tenant, n int) *reply {
		return a.call("n", "echo", fmt.Sprintf(`{"a":1e%d}`, n))
	}},
	{"page of a listing", "", 1000, 1 << 60, fault.BadRequest, "1000", func(a *tenant, n int) *reply {
		return a.do("GET", fmt.Sprint("/kv?limit=", n), nil)
	}},
	{"token or release", "", 256, 60_000, fault.BadRequest, "256", func(a *tenant, n int) *reply {
		return a.do("POST", "/tokens", object{"sub": exes(n), "scopes": []string{"t:" + a.id.String() + ":*"}})
	}},
	{"`Idempotency-Key`", "", 255, 8000, fault.BadRequest, "255", func(a *tenant, n int) *reply {
		return a.do("POST", echoPath, nil, "Idempotency-Key", exes(n))
	}},
	{"`allowed_hosts`, `secrets` of a manifest", "", 64, 800, fault.InvalidPlugin, "64", func(a *tenant, n int) *reply {
		return a.upload(newPlugin("hosts", fixture("echo")).with("capabilities", []string{"http"}).with("allowed_hosts", strings.Split(exes(n), "")))
	}},
	{"secret", "", 64 << 10, 8 << 20, fault.TooLarge, "64KiB", func(a *tenant, n int) *reply { return a.do("PUT", "/secrets/s", exes(n)) }},
	{"trust roots", "", 32, 34, fault.QuotaExceeded, "32", func(a *tenant, n int) (r *reply) {
		a = a.g.signUp() // which makes the first
		for range n - 1 {
			r = a.do("POST", "/trust-roots", object{"pub": hybrid.GenerateKey().Public().String()})
		}
		return r
	}},
}

// triedElsewhere names the test of each limit that has no trial.
var triedElsewhere = map[string]string{
	"cluster-snapshot-after":    "TestAnEmptyMemberCatchesUpFromASnapshot",
	"rate-limit":                "TestRateLimitIsPerTenant",
	"node-rate-limit":           "TestTenantsAndNodesHaveTheirOwnBuckets",
	"admin-rate":                "TestAdminRequestsAreLimited",
	"init-rate":                 "TestInitIsLimitedByAddress",
	"init-burst":                "TestInitIsLimitedByAddress",
	"max-storage":               "TestUsageAndTheStorageQuotaCoverATreeAcrossRestarts",
	"max-plugins":               "TestPluginsDescendantsAndRequestsAreChargedToTheRoot",
	"max-queued":                "TestPluginsDescendantsAndRequestsAreChargedToTheRoot",
	"max-descendants":           "TestPluginsDescendantsAndRequestsAreChargedToTheRoot",
	"guest-memory":              "TestEndlessGrowthIsAClearError",
	"max-tenant-memory":         "TestTheMemoryCapHoldsBackOnlyItsTenant",
	"event-timeout":             "TestLimitsOfOneEvent",
	"max-input":                 "TestBodyLimits",
	"max-event-log":             "TestLogsAreCappedPerEvent",
	"max-event-writes":          "TestLimitsOfOneEvent",
	"max-event-entries":         "TestLimitsOfOneEvent",
	"max-event-audit":           "TestLimitsOfOneEvent",
	"max-mailbox":               "TestAFullMailboxRefusesOnlyItsOwnCalls",
	"queue-timeout":             "TestTheMemoryCapHoldsBackOnlyItsTenant",
	"actor-cache":               "TestConcurrentHistoriesOfAnActorAreLinearizable",
	"idle-timeout":              "TestIdleActorsAndInstancesAreDropped",
	"max-sockets":               "TestSocketLimits",
	"max-message":               "TestSocketLimits",
	"max-socket-buffer":         "TestASlowReaderIsDroppedAlone",
	"max-call-depth":            "TestCallsNestOnlySoDeep",
	"max-egress-body":           "TestOutboundRequestsNeedTheOperatorAndTheManifest",
	"max-egress-connections":    "TestAStalledHostHoldsOnlyATenantsOwnConnections",
	"max-anonymous-connections": "TestAnonymousCrowd",
	"disk-reserve":              "TestDiskReserve",
	"request-timeout":           "TestUnfinishedRequestsStoreNothing",

	"JSON body of a route other than a call": "TestBodyLimits",
	"object uploads in progress":             "TestObjects",
	"ancestors of a tenant":                  "TestInvites",
	"tokens minted from tokens":              "TestMinting",
	"`access_denied` rows":                   "TestAFloodOfDenialsLeavesBoundedRows",
	"rows for denied actuations":             "TestAFloodOfDeniedActuationsIsTurnedAway",
	"refused device enrollments and log-ins": "TestRefusedDevicesAreLimitedByAddress",
	"tags of a socket":                       "TestSocketLimits",
	"attachment of a socket":                 "TestSocketLimits",
	"reason of a socket's close":             "TestSocketLimits",
	"socket messages of one event":           "TestLimitsOfOneEvent",
	"outbound request":                       "TestEachRedirectIsChecked",
}

// untried would take its whole two minutes.
const untried = "idle connection"

func exes(n int) string { return strings.Repeat("x", n) }

func TestEveryLimitIsTried(t *testing.T) {
	var tests []byte
	for _, dir := range []string{".", "internal/*", "../storage", "../internal/*", "../cmd/tenon", "../benchmarks/faults"} {
		files, _ := filepath.Glob(dir + "/*_test.go")
		for _, file := range files {
			source, err := os.ReadFile(file)
			check(t, err)
			tests = append(tests, source...)
		}
	}
	tried := map[string]bool{untried: true}
	for name, test := range triedElsewhere {
		tried[name] = bytes.Contains(tests, []byte("\nfunc "+test+"("))
	}
	for _, c := range trials {
		tried[c.limit] = true
	}

	page, err := os.ReadFile("../docs/reference/limits.md")
	check(t, err)
	_, fixed, _ := strings.Cut(string(page), "| What | Limit |\n")
	var stated []string
	for _, row := range regexp.MustCompile(`(?m)^\| (.+?) \|`).FindAllStringSubmatch(fixed, -1) {
		stated = append(stated, row[1])
	}
	for _, row := range limits.Default().Table() {
		stated = append(stated, row.Flag)
	}
	for _, name := range stated {
		if !tried[name] {
			t.Errorf("the limit %q needs a trial, or the name of its test in triedElsewhere", name)
		}
		delete(tried, name)
	}
	equal(t, "limits that are tried but not stated", fmt.Sprint(tried), "map[]")
}

func TestLimitsHoldAtTheEdgeAndFarOver(t *testing.T) {
	t.Parallel()
	var settings []option
	for _, c := range trials {
		if c.setting != "" {
			settings = append(settings, limit(c.limit, c.setting))
		}
	}
	a := start(t, settings...).signUp().withEcho()
	for _, c := range trials {
		for _, n := range []int{c.far, c.most + 1} {
			r := c.try(a, n)
			if code, message := r.failure(); code != c.code || !strings.Contains(message, c.words) || len(message) > 400 {
				t.Errorf("%s at %d: got %d %.500s (%v), want a short %s with %q", c.limit, n, r.status, r.body, r.err, c.code, c.words)
			}
		}
		if r := c.try(a, c.most); r.status/100 != 2 {
			t.Errorf("%s at %d: got %d %.500s (%v)", c.limit, c.most, r.status, r.body, r.err)
		}
	}
}

func TestLimitsOfOneEvent(t *testing.T) {
	t.Parallel()
	a := start(t, limit("max-key", "64"), limit("max-value", "1KiB"), limit("max-event-writes", "4KiB"), limit("max-event-entries", "8"),
		limit("max-event-audit", "1KiB"), limit("event-timeout", "50ms")).signUp().withProbe()
	a.visit("n")
	for _, c := range []struct {
		what string
		most int
		step func(key string) step
	}{
		{"bytes", 4, func(key string) step { return step{"kv_put", inState, key, exes(1000), 0} }},
		{"entries", 8, func(key string) step { return step{"kv_put", inKV, key, "", 0} }},
		{"audit rows", 3, func(key string) step { return step{"audit", key, "1"} }},
		{"socket messages", 8, func(key string) step { return sendAll("", key) }},
	} {
		var steps []step
		for i := range 30 {
			steps = append(steps, c.step(fmt.Sprint(i)))
		}
		for i, got := range a.run("n", steps...).results() {
			if i < c.most && got.n < 0 || i >= c.most && got.n != rcTooLarge {
				t.Errorf("%s: step %d gave %d, and %d should pass", c.what, i+1, got.n, c.most)
			}
		}
	}
	a.upload(runaway(0).with("limits", nil)).ok()
	a.call(loops, "runaway", nil).fails(fault.ToolTimeout, "50ms")
}

// untilLimited repeats a request that gets status, and returns how many did and the first that did not.
func untilLimited(status int, send func() *reply) (n int, r *reply) {
	for r = send(); r.status == status && n < 3000; r = send() {
		n++
	}
	return n, r
}

func TestAdminRequestsAreLimited(t *testing.T) {
	t.Parallel()
	a := start(t, limit("admin-rate", "1")).signUp()
	n, r := untilLimited(http.StatusOK, func() *reply { return a.do("GET", "/tokens", nil) })
	r.fails(fault.RateLimited, "admin")
	equal(t, "the burst passed", n >= 1000, true)
	a.do("GET", "/kv", nil).ok()
	a.g.signUp().do("GET", "/tokens", nil).ok()
}

func TestChildCannotUseUpItsParentsAdminRequests(t *testing.T) {
	t.Parallel()
	parent := start(t, limit("admin-rate", "1")).signUp()
	child := parent.enrol(false)
	_, r := untilLimited(http.StatusOK, func() *reply { return child.do("GET", "/tokens", nil) })
	r.fails(fault.RateLimited, "admin")
	for range 10 { // more than a shared bucket would have regained
		parent.do("PATCH", child.asMember(), object{"status": "suspended"}).ok()
	}
}

func TestRefusedDevicesAreLimitedByAddress(t *testing.T) {
	t.Parallel()
	const burst = 3
	g := start(t, limit("init-burst", fmt.Sprint(burst)), limit("init-rate", "1"))
	d := g.signUp().newDevice()
	for range 3 * burst {
		d.logIn()
	}
	n, r := untilLimited(http.StatusUnauthorized, func() *reply { return d.present("forged") })
	r.fails(fault.RateLimited, "address")
	equal(t, "the burst was checked", n >= burst, true)
	_, r = untilLimited(http.StatusUnauthorized, func() *reply { return g.do("POST", "/v1/devices/enroll", object{"enroll_token": "forged"}) })
	r.fails(fault.RateLimited, "address")
	g.signUp()
}

func TestALeakedTokenCannotHoldOffItsRevocation(t *testing.T) {
	t.Parallel()
	a := start(t, limit("admin-rate", "1")).signUp()
	var leaked struct{ JTI string }
	a.do("POST", "/tokens", object{"sub": "agent", "scopes": []string{"t:" + a.id.String() + ":*"}}).into(&leaked)
	_, r := untilLimited(http.StatusOK, func() *reply { return a.do("GET", "/tokens", nil) })
	r.fails(fault.RateLimited, "admin")
	for range 10 { // more than the bucket would have regained
		a.do("DELETE", "/tokens/"+leaked.JTI, nil).want(http.StatusNoContent)
	}
}
