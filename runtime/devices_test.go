package runtime_test

import (
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/hybrid"
	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/runtime"
	"github.com/tenon-gateway/tenon/runtime/internal/devices"
)

// onlyOneSucceeds sends a single-use credential several times at once.
func onlyOneSucceeds(t *testing.T, send func(int) *reply) {
	t.Helper()
	const n = 6
	replies, accepted := async(n, send), 0
	for range n {
		if r := <-replies; r.status == http.StatusOK {
			accepted++
		} else {
			r.fails(fault.Unauthenticated, "has been used")
		}
	}
	equal(t, "uses that were accepted", accepted, 1)
}

func TestDeviceCredentialsWorkOnce(t *testing.T) {
	t.Parallel()
	g := start(t)
	a, key := g.signUp(), hybrid.GenerateKey()
	enroll := func(body object) *reply { return g.do("POST", "/v1/devices/enroll", body) }
	ticket := a.enrollToken()

	a.mint("devices:read", "devices:invoke").do("POST", "/enroll-tokens", nil).fails(fault.ScopeDenied)
	(&tenant{g: g, token: ticket}).do("GET", "/devices", nil).fails(fault.Unauthenticated)
	enroll(deviceEnrollment(a.token, key)).fails(fault.Unauthenticated)
	borrowed := deviceEnrollment(ticket, key)
	borrowed["hybrid_key"] = hybrid.GenerateKey().Public().String()
	enroll(borrowed).fails(fault.Unauthenticated, "signature")
	wordy := deviceEnrollment(ticket, key)
	wordy["name"] = strings.Repeat("n", 257)
	enroll(wordy).fails(fault.BadRequest, "name")
	onlyOneSucceeds(t, func(int) *reply { return enroll(deviceEnrollment(ticket, key)) })

	d := a.newDevice()
	equal(t, "length of a node ID", len(d.node), 26)
	assertion := d.assertion("jti", "once")
	onlyOneSucceeds(t, func(int) *reply { return d.present(assertion) })

	g.restart()
	enroll(deviceEnrollment(ticket, key)).fails(fault.Unauthenticated, "has been used")
	d.present(d.assertion("jti", "once")).fails(fault.Unauthenticated, "has been used")
	d.present(d.assertion()).ok()
}

func TestAssertionIsBoundToDeviceGatewayAndTime(t *testing.T) {
	t.Parallel()
	g := start(t)
	a, b := g.signUp(), g.signUp()
	d, other := a.newDevice(), a.newDevice()
	now := time.Now().Unix()
	for _, edit := range [][]any{{"aud", "http://elsewhere.example"}, {"tid", b.id}, {"node", other.node}, {"jti", ""}, {"exp", now - 1}, {"exp", now + 3600}} {
		d.present(d.assertion(edit...)).fails(fault.Unauthenticated, edit[0].(string))
	}
	for _, impostor := range []*testDevice{{a, other.key, d.node}, {b, d.key, d.node}, {a, d.key, "unknown"}} {
		impostor.present(impostor.assertion()).fails(fault.Unauthenticated, "not signed by that device")
	}
	equal(t, "rows for refused log-ins", len(a.audit("runtime_token")), 0)
}

func TestRuntimeTokenIsConfinedToItsNode(t *testing.T) {
	t.Parallel()
	g := start(t)
	a, b := g.signUp(), g.signUp()
	d, other := a.newDevice(), a.newDevice()
	self := d.logIn()

	self.do("GET", d.path("/shadow"), nil).ok()
	self.do("PATCH", d.path("/shadow"), `{"reported":{"on":true}}`).ok()
	self.do("GET", d.path("/shadow/history"), nil).ok()
	self.do("PATCH", d.path("/shadow"), `{"desired":null}`).fails(fault.ScopeDenied)
	for _, route := range [][2]string{{"GET", "/socket"}, {"GET", "/shadow"}, {"PATCH", "/shadow"}, {"GET", "/shadow/history"}, {"POST", "/refresh"}} {
		self.do(route[0], other.path(route[1]), nil).fails(fault.ScopeDenied, "alone")
		self.doAt(b.id.String(), route[0], d.path(route[1]), nil).fails(fault.TenantDenied)
	}
	for _, route := range [][2]string{
		{"DELETE", d.path("/shadow")}, {"POST", d.path("/tools/run")}, {"GET", d.path("/state/probe")}, {"GET", ""}, {"GET", "/kv"},
		{"GET", "/devices"}, {"DELETE", "/devices/" + d.node}, {"POST", "/enroll-tokens"}, {"POST", "/tokens"}, {"GET", "/secrets"},
	} {
		self.do(route[0], route[1], nil).fails(fault.Unauthenticated)
	}
	a.do("POST", d.path("/refresh"), object{"assertion": d.assertion()}).fails(fault.ScopeDenied)
	self.do("POST", d.path("/refresh"), object{"assertion": other.assertion()}).fails(fault.Unauthenticated)
	b.do("GET", "/devices/"+d.node, nil).fails(fault.NotFound)
	b.do("DELETE", "/devices/"+d.node, nil).fails(fault.NotFound)
}

func TestRefreshKeepsTheSocketOpen(t *testing.T) {
	t.Parallel()
	var behind atomic.Int64
	g := start(t, func(c *runtime.Config) {
		c.Clock(func() time.Time { return time.Now().Add(-time.Duration(behind.Load())) })
	})
	a := g.signUp()
	bySocket, byRoute, idle := a.newDevice(), a.newDevice(), a.newDevice()
	self := byRoute.logIn()
	behind.Store(int64(15*time.Minute - 5*time.Second))
	first, second, last := bySocket.connect(), byRoute.connect(), idle.connect()
	behind.Store(0)

	refresh := object{"type": "refresh", "id": "r", "assertion": bySocket.assertion()}
	first.send(refresh)
	fresh := first.next("token")
	self.do("POST", byRoute.path("/refresh"), object{"assertion": byRoute.assertion()}).ok()
	first.send(refresh)
	equal(t, "a replayed refresh", first.next("error").Code, string(fault.Unauthenticated))

	last.closes(1008, "expired")
	for _, l := range []*deviceLink{first, second} {
		l.send(object{"type": "report", "id": "1", "reported": object{"alive": true}})
		l.next("reported")
	}
	(&tenant{g: g, token: fresh.Token}).do("GET", bySocket.path("/shadow"), nil).ok()
	log := toJSON(a.audit("runtime_token"))
	equal(t, "issues", strings.Count(log, "runtime_token_issued"), 4)
	equal(t, "refreshes", strings.Count(log, "runtime_token_refreshed"), 2)
	equal(t, "the log holds a token", strings.Contains(log, fresh.Token), false)
}

func TestPresenceAndRevocation(t *testing.T) {
	t.Parallel()
	g := start(t)
	a := g.signUp()
	d, other := a.newDevice(), a.newDevice()
	equal(t, "a new device", d.presence(), devicePresence{})
	old := d.connect()
	l := d.connect()
	old.closes(4000, "connected again")
	eventually(t, "the old link is gone", func() bool { return g.Sockets().Count() == 1 })
	equal(t, "online", d.presence().Online, true)
	check(t, l.ws.Close())
	eventually(t, "the device is offline", func() bool { return !d.presence().Online })

	g.restart()
	equal(t, "last seen survives a restart", d.presence().LastSeenAt > time.Now().Unix()-600, true)
	l, self, neighbour := d.connect(), d.logIn(), other.logIn()
	for range 2 {
		a.do("DELETE", "/devices/"+d.node, nil).want(http.StatusNoContent)
	}
	self.do("GET", d.path("/shadow"), nil).fails(fault.Unauthenticated, "revoked")
	l.closes(1008, "revoked")
	neighbour.do("GET", other.path("/shadow"), nil).ok()
	equal(t, "rows", strings.Count(toJSON(a.audit("admin")), "device_revoked"), 1)

	g.restart()
	self.do("GET", d.path("/shadow"), nil).fails(fault.Unauthenticated, "revoked")
	d.present(d.assertion()).fails(fault.Unauthenticated, "revoked")
	equal(t, "revoked", d.presence().RevokedAt != 0, true)
}

func TestDeviceCommands(t *testing.T) {
	t.Parallel()
	a := start(t).signUp().withProbe()
	d := a.newDevice()
	ask := func(timeoutMS int, then ...step) <-chan *reply {
		steps := append([]step{{"device_command", `{"open":true}`, timeoutMS, nil}}, then...)
		return async(1, func(int) *reply { return a.run(d.node, steps...) })
	}
	need := step{"need", lastN, 0}
	equal(t, "with no device", (<-ask(0)).last().n, rcUnavailable)
	(<-ask(0, need)).fails(fault.NodeOffline)

	l := d.connect()
	for _, bad := range []any{"text", object{"type": "dance"}, object{"type": "report"}, object{"type": "report", "reported": 1}} {
		l.send(bad)
		equal(t, toJSON(bad), l.next("error").Code, string(fault.BadRequest))
	}

	// The report needs the actor, which the waiting event holds.
	call := ask(0)
	command := l.next("command")
	equal(t, "command", string(command.Payload), `{"open":true}`)
	l.send(object{"type": "report", "id": "r", "reported": object{"open": true}})
	l.send(object{"type": "reply", "id": "another", "payload": "wrong"})
	l.send(object{"type": "reply", "id": command.ID, "payload": "done"})
	equal(t, "answer", (<-call).last(), found(`"done"`))
	equal(t, "report", string(l.next("reported").Shadow.Reported), `{"open":true}`)

	(<-ask(20, need)).fails(fault.NodeOffline)
	l.send(object{"type": "reply", "id": l.next("command").ID, "payload": "late"})

	// The rate limit has room for the call, and then not for the reports before the answer's deadline.
	a.limitTo("node-rate-limit", "1")
	call = ask(10_000)
	command = l.next("command")
	for range 25 {
		l.send(object{"type": "report", "reported": object{}})
	}
	l.send(object{"type": "reply", "id": command.ID, "payload": 1})
	equal(t, "answer behind throttled reports", (<-call).last(), found("1"))
	a.limitTo("node-rate-limit", "1000")

	call = ask(0, need)
	l.next("command")
	check(t, l.ws.Close())
	(<-call).fails(fault.NodeOffline)
}

func TestMockTenantHasFiveStandingDevices(t *testing.T) {
	t.Parallel()
	g := start(t)
	g.restart()
	mock, err := g.Engine().Tenants.Get(id.MockTenant)
	check(t, err)
	list, err := devices.List(mock, "", 100)
	check(t, err)
	equal(t, "devices", len(list), 5)
	impostor := &testDevice{&tenant{g: g, id: id.MockTenant}, hybrid.GenerateKey(), list[0].Node.String()}
	impostor.present(impostor.assertion()).fails(fault.Unauthenticated)
}

func TestPurgeLeavesNothingOfDevices(t *testing.T) {
	t.Parallel()
	a := start(t, purgeAtOnce).signUp()
	d, revoked := a.newDevice(), a.newDevice()
	a.enrollToken()
	a.do("DELETE", "/devices/"+revoked.node, nil).want(http.StatusNoContent)
	l := d.connect()
	for range 2 {
		l.send(object{"type": "report", "id": "1", "reported": object{"on": true}})
		l.next("reported")
	}
	a.do("DELETE", "", nil).want(http.StatusNoContent)
	l.closes(1008, "")
	a.awaitPurge()
	d.present(d.assertion()).fails(fault.Unauthenticated)
	a.expectNoTraces()
}
