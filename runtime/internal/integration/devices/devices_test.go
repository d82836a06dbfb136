package devices_test

import (
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/hybrid"
	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/runtime/internal/devices"
	. "github.com/tenon-gateway/tenon/runtime/internal/integration/harness"
)

func TestDeviceCredentialsWorkOnce(t *testing.T) {
	t.Parallel()
	g := Start(t)
	a, key := g.SignUp(), hybrid.GenerateKey()
	enroll := func(body Object) *Reply { return g.Do("POST", "/v1/devices/enroll", body) }
	ticket := a.EnrollToken()

	a.Mint("devices:read", "devices:invoke").Do("POST", "/enroll-tokens", nil).Fails(fault.ScopeDenied)
	(&Tenant{G: g, Token: ticket}).Do("GET", "/devices", nil).Fails(fault.Unauthenticated)
	enroll(DeviceEnrollment(a.Token, key)).Fails(fault.Unauthenticated)
	borrowed := DeviceEnrollment(ticket, key)
	borrowed["hybrid_key"] = hybrid.GenerateKey().Public().String()
	enroll(borrowed).Fails(fault.Unauthenticated, "signature")
	wordy := DeviceEnrollment(ticket, key)
	wordy["name"] = strings.Repeat("n", 257)
	enroll(wordy).Fails(fault.BadRequest, "name")
	OnlyOneSucceeds(t, func(int) *Reply { return enroll(DeviceEnrollment(ticket, key)) })

	d := a.NewDevice()
	Equal(t, "length of a node ID", len(d.Node), 26)
	assertion := d.Assertion("jti", "once")
	OnlyOneSucceeds(t, func(int) *Reply { return d.Present(assertion) })

	g.Restart()
	enroll(DeviceEnrollment(ticket, key)).Fails(fault.Unauthenticated, "has been used")
	d.Present(d.Assertion("jti", "once")).Fails(fault.Unauthenticated, "has been used")
	d.Present(d.Assertion()).OK()
}

func TestAssertionIsBoundToDeviceGatewayAndTime(t *testing.T) {
	t.Parallel()
	g := Start(t)
	a, b := g.SignUp(), g.SignUp()
	d, other := a.NewDevice(), a.NewDevice()
	now := time.Now().Unix()
	for _, edit := range [][]any{{"aud", "http://elsewhere.example"}, {"tid", b.ID}, {"node", other.Node}, {"jti", ""}, {"exp", now - 1}, {"exp", now + 3600}} {
		d.Present(d.Assertion(edit...)).Fails(fault.Unauthenticated, edit[0].(string))
	}
	for _, impostor := range []*Device{{Owner: a, Key: other.Key, Node: d.Node}, {Owner: b, Key: d.Key, Node: d.Node}, {Owner: a, Key: d.Key, Node: "unknown"}} {
		impostor.Present(impostor.Assertion()).Fails(fault.Unauthenticated, "not signed by that device")
	}
	Equal(t, "rows for refused log-ins", len(a.Audit("runtime_token")), 0)
}

func TestRuntimeTokenIsConfinedToItsNode(t *testing.T) {
	t.Parallel()
	g := Start(t)
	a, b := g.SignUp(), g.SignUp()
	d, other := a.NewDevice(), a.NewDevice()
	self := d.LogIn()

	self.Do("GET", d.Path("/shadow"), nil).OK()
	self.Do("PATCH", d.Path("/shadow"), `{"reported":{"on":true}}`).OK()
	self.Do("GET", d.Path("/shadow/history"), nil).OK()
	self.Do("PATCH", d.Path("/shadow"), `{"desired":null}`).Fails(fault.ScopeDenied)
	for _, route := range [][2]string{{"GET", "/socket"}, {"GET", "/shadow"}, {"PATCH", "/shadow"}, {"GET", "/shadow/history"}, {"POST", "/refresh"}} {
		self.Do(route[0], other.Path(route[1]), nil).Fails(fault.ScopeDenied, "alone")
		self.DoAt(b.ID.String(), route[0], d.Path(route[1]), nil).Fails(fault.TenantDenied)
	}
	for _, route := range [][2]string{
		{"DELETE", d.Path("/shadow")}, {"POST", d.Path("/tools/run")}, {"GET", d.Path("/state/probe")}, {"GET", ""}, {"GET", "/kv"},
		{"GET", "/devices"}, {"DELETE", "/devices/" + d.Node}, {"POST", "/enroll-tokens"}, {"POST", "/tokens"}, {"GET", "/secrets"},
	} {
		self.Do(route[0], route[1], nil).Fails(fault.Unauthenticated)
	}
	a.Do("POST", d.Path("/refresh"), Object{"assertion": d.Assertion()}).Fails(fault.ScopeDenied)
	self.Do("POST", d.Path("/refresh"), Object{"assertion": other.Assertion()}).Fails(fault.Unauthenticated)
	b.Do("GET", "/devices/"+d.Node, nil).Fails(fault.NotFound)
	b.Do("DELETE", "/devices/"+d.Node, nil).Fails(fault.NotFound)
}

func TestRefreshKeepsTheSocketOpen(t *testing.T) {
	t.Parallel()
	var behind atomic.Int64
	g := Start(t, func(c *Config) {
		c.Now = func() time.Time { return time.Now().Add(-time.Duration(behind.Load())) }
	})
	a := g.SignUp()
	bySocket, byRoute, idle := a.NewDevice(), a.NewDevice(), a.NewDevice()
	self := byRoute.LogIn()
	behind.Store(int64(15*time.Minute - 5*time.Second))
	first, second, last := bySocket.Connect(), byRoute.Connect(), idle.Connect()
	behind.Store(0)

	refresh := Object{"type": "refresh", "id": "r", "assertion": bySocket.Assertion()}
	first.Send(refresh)
	fresh := first.Next("token")
	self.Do("POST", byRoute.Path("/refresh"), Object{"assertion": byRoute.Assertion()}).OK()
	first.Send(refresh)
	Equal(t, "a replayed refresh", first.Next("error").Code, string(fault.Unauthenticated))

	last.Closes(1008, "expired")
	for _, l := range []*DeviceLink{first, second} {
		l.Send(Object{"type": "report", "id": "1", "reported": Object{"alive": true}})
		l.Next("reported")
	}
	(&Tenant{G: g, Token: fresh.Token}).Do("GET", bySocket.Path("/shadow"), nil).OK()
	log := ToJSON(a.Audit("runtime_token"))
	Equal(t, "issues", strings.Count(log, "runtime_token_issued"), 4)
	Equal(t, "refreshes", strings.Count(log, "runtime_token_refreshed"), 2)
	Equal(t, "the log holds a token", strings.Contains(log, fresh.Token), false)
}

func TestPresenceAndRevocation(t *testing.T) {
	t.Parallel()
	g := Start(t)
	a := g.SignUp()
	d, other := a.NewDevice(), a.NewDevice()
	Equal(t, "a new device", d.Presence(), DevicePresence{})
	old := d.Connect()
	l := d.Connect()
	old.Closes(4000, "connected again")
	Eventually(t, "the old link is gone", func() bool { return g.Sockets.Count() == 1 })
	Equal(t, "online", d.Presence().Online, true)
	Check(t, l.WS.Close())
	Eventually(t, "the device is offline", func() bool { return !d.Presence().Online })

	g.Restart()
	Equal(t, "last seen survives a restart", d.Presence().LastSeenAt > time.Now().Unix()-600, true)
	l, self, neighbour := d.Connect(), d.LogIn(), other.LogIn()
	for range 2 {
		a.Do("DELETE", "/devices/"+d.Node, nil).Want(http.StatusNoContent)
	}
	self.Do("GET", d.Path("/shadow"), nil).Fails(fault.Unauthenticated, "revoked")
	l.Closes(1008, "revoked")
	neighbour.Do("GET", other.Path("/shadow"), nil).OK()
	Equal(t, "rows", strings.Count(ToJSON(a.Audit("admin")), "device_revoked"), 1)

	g.Restart()
	self.Do("GET", d.Path("/shadow"), nil).Fails(fault.Unauthenticated, "revoked")
	d.Present(d.Assertion()).Fails(fault.Unauthenticated, "revoked")
	Equal(t, "revoked", d.Presence().RevokedAt != 0, true)
}

func TestDeviceCommands(t *testing.T) {
	t.Parallel()
	a := Start(t).SignUp().WithProbe()
	d := a.NewDevice()
	ask := func(timeoutMS int, then ...Step) <-chan *Reply {
		steps := append([]Step{{"device_command", `{"open":true}`, timeoutMS, nil}}, then...)
		return Async(1, func(int) *Reply { return a.Run(d.Node, steps...) })
	}
	need := Step{"need", LastN, 0}
	Equal(t, "with no device", (<-ask(0)).Last().N, RCUnavailable)
	(<-ask(0, need)).Fails(fault.NodeOffline)

	l := d.Connect()
	for _, bad := range []any{"text", Object{"type": "dance"}, Object{"type": "report"}, Object{"type": "report", "reported": 1}} {
		l.Send(bad)
		Equal(t, ToJSON(bad), l.Next("error").Code, string(fault.BadRequest))
	}

	// The report needs the actor, which the waiting event holds.
	call := ask(0)
	command := l.Next("command")
	Equal(t, "command", string(command.Payload), `{"open":true}`)
	l.Send(Object{"type": "report", "id": "r", "reported": Object{"open": true}})
	l.Send(Object{"type": "reply", "id": "another", "payload": "wrong"})
	l.Send(Object{"type": "reply", "id": command.ID, "payload": "done"})
	Equal(t, "answer", (<-call).Last(), Found(`"done"`))
	Equal(t, "report", string(l.Next("reported").Shadow.Reported), `{"open":true}`)

	(<-ask(20, need)).Fails(fault.NodeOffline)
	l.Send(Object{"type": "reply", "id": l.Next("command").ID, "payload": "late"})

	// The rate limit has room for the call, and then not for the reports before the answer's deadline.
	a.LimitTo("node-rate-limit", "1")
	call = ask(10_000)
	command = l.Next("command")
	for range 25 {
		l.Send(Object{"type": "report", "reported": Object{}})
	}
	l.Send(Object{"type": "reply", "id": command.ID, "payload": 1})
	Equal(t, "answer behind throttled reports", (<-call).Last(), Found("1"))
	a.LimitTo("node-rate-limit", "1000")

	call = ask(0, need)
	l.Next("command")
	Check(t, l.WS.Close())
	(<-call).Fails(fault.NodeOffline)
}

func TestMockTenantHasFiveStandingDevices(t *testing.T) {
	t.Parallel()
	g := Start(t)
	g.Restart()
	mock, err := g.Engine.Tenants.Get(id.MockTenant)
	Check(t, err)
	list, err := devices.List(mock, "", 100)
	Check(t, err)
	Equal(t, "devices", len(list), 5)
	impostor := &Device{Owner: &Tenant{G: g, ID: id.MockTenant}, Key: hybrid.GenerateKey(), Node: list[0].Node.String()}
	impostor.Present(impostor.Assertion()).Fails(fault.Unauthenticated)
}

func TestPurgeLeavesNothingOfDevices(t *testing.T) {
	t.Parallel()
	a := Start(t, PurgeAtOnce).SignUp()
	d, revoked := a.NewDevice(), a.NewDevice()
	a.EnrollToken()
	a.Do("DELETE", "/devices/"+revoked.Node, nil).Want(http.StatusNoContent)
	l := d.Connect()
	for range 2 {
		l.Send(Object{"type": "report", "id": "1", "reported": Object{"on": true}})
		l.Next("reported")
	}
	a.Do("DELETE", "", nil).Want(http.StatusNoContent)
	l.Closes(1008, "")
	a.AwaitPurge()
	d.Present(d.Assertion()).Fails(fault.Unauthenticated)
	a.ExpectNoTraces()
}
