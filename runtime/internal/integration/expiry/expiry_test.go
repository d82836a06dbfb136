package expiry_test

import (
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/hybrid"
	"github.com/tenon-gateway/tenon/internal/keyfile"
	. "github.com/tenon-gateway/tenon/runtime/internal/integration/harness"
	"github.com/tenon-gateway/tenon/storage"
)

const (
	day = 24 * time.Hour
	// margin is how close to the end of a life the tests look. They must be over within it.
	margin = 2 * Patience
)

// backdater is a log that stores records as if they had been written earlier, since the database
// expires them by the real clock. A restart then drops what memory still holds of them.
type backdater struct {
	next    storage.Log
	seconds atomic.Int64
}

func (b *backdater) attach(c *Config) {
	c.WrapLog = func(next storage.Log) storage.Log { b.next = next; return b }
}

func (b *backdater) Append(writes []storage.Write) error {
	writes = slices.Clone(writes)
	for i := range writes {
		if writes[i].ExpiresAt != 0 {
			writes[i].ExpiresAt -= b.seconds.Load()
		}
	}
	return b.next.Append(writes)
}

// ago gives what write stores that age.
func (b *backdater) ago(age time.Duration, write func()) {
	b.seconds.Store(int64(age.Seconds()))
	defer b.seconds.Store(0)
	write()
}

func mintFor(a *Tenant, life time.Duration) *Tenant {
	a.G.T.Helper()
	var issued struct{ Token string }
	a.Do("POST", "/tokens", Object{"sub": "test", "scopes": []string{"t:" + a.ID.String() + ":*"}, "ttl_seconds": int64(life.Seconds())}).Into(&issued)
	return a.Bearing(issued.Token)
}

func TestARevocationIsKeptUntilTheTokensEnd(t *testing.T) {
	t.Parallel()
	var past backdater
	g := Start(t, past.attach)
	a := g.SignUp()
	minted, session, kept := mintFor(a, 90*day), g.LogIn(a.Key), mintFor(a, 90*day)
	ofMinted, ofSession := mintFor(minted, 90*day), mintFor(session, 90*day) // the second outlives its minter
	invite, ticket, device := a.Invitation(), a.EnrollToken(), a.NewDevice()
	asDevice := device.LogIn()

	past.ago(90*day-margin, func() { a.Revoke(minted.JTI()) })
	past.ago(90*day-margin, func() { a.Revoke(session.JTI()) })
	past.ago(7*day-margin, func() { a.Revoke(invite.JTI) })
	past.ago(time.Hour-margin, func() { a.Revoke(a.Bearing(ticket).JTI()) })
	past.ago(15*time.Minute-margin, func() { a.Do("DELETE", "/devices/"+device.Node, nil).Want(http.StatusNoContent) })
	g.Restart()

	kept.Do("GET", "/kv", nil).OK()
	for name, r := range map[string]*Reply{
		"a minted token":               minted.Do("GET", "/kv", nil),
		"what a minted token minted":   ofMinted.Do("GET", "/kv", nil),
		"what a log-in's token minted": ofSession.Do("GET", "/kv", nil),
		"an invite":                    g.PresentInvite(keyfile.NewTenant(), invite.Invite),
		"an enroll token":              g.Do("POST", "/v1/devices/enroll", DeviceEnrollment(ticket, hybrid.GenerateKey())),
		"a device's token":             asDevice.Do("GET", device.Path("/shadow"), nil),
	} {
		if _, message := r.Failure(); !strings.Contains(message, "revoked") {
			t.Errorf("%s, just before its end: status %d, want it refused as revoked: %.200s", name, r.Status, message)
		}
	}
}

func TestAReplyIsKeptFor24Hours(t *testing.T) {
	t.Parallel()
	var past backdater
	g := Start(t, past.attach)
	a := g.SignUp().WithProbe()
	count := func(node string) int64 { return a.CallOnce("k", node, "run", Script(Step{"count"})).Last().N }
	past.ago(day-margin, func() { count("younger") })
	past.ago(day+margin, func() { count("older") })
	g.Restart()
	Equal(t, "the count in a retry just before 24 hours", count("younger"), 1)
	Equal(t, "the count in a retry just after", count("older"), 2)
	Equal(t, "the count in a retry of that", count("older"), 2)
}

func TestAnEnrollTokenLastsAnHour(t *testing.T) {
	t.Parallel()
	var behind atomic.Int64
	g := Start(t, func(c *Config) {
		c.Now = func() time.Time { return time.Now().Add(-time.Duration(behind.Load())) }
	})
	a := g.SignUp()
	enrollAfter := func(age time.Duration) *Reply {
		behind.Store(int64(age))
		ticket := a.EnrollToken()
		behind.Store(0)
		return g.Do("POST", "/v1/devices/enroll", DeviceEnrollment(ticket, hybrid.GenerateKey()))
	}
	enrollAfter(time.Hour - margin).OK()
	enrollAfter(time.Hour+time.Second).Fails(fault.Unauthenticated, "expired")
}
