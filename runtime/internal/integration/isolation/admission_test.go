package isolation_test

import (
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/scope"
	. "github.com/tenon-gateway/tenon/runtime/internal/integration/harness"
)

// These tests hold the route table's columns to lists and rules of their own, so that a row cannot
// be widened by a slip.

var deviceRoutes = []string{"GET " + SocketRoute, "POST " + RefreshRoute,
	"GET /nodes/{node}/shadow", "PATCH /nodes/{node}/shadow", "GET /nodes/{node}/shadow/history"}

func TestOnlyADevicesOwnRoutesTakeItsToken(t *testing.T) {
	t.Parallel()
	a := NewOwner(Start(t).SignUp())
	device := a.Bearing(a.NewDevice().LogIn().Token)
	for _, r := range a.GuardedRoutes(t) {
		if got := r.Send(device, "me", "k"); slices.Contains(deviceRoutes, r.Method+" "+r.Path) {
			got.Fails(fault.ScopeDenied, "alone") // the path names another node
		} else {
			got.Fails(fault.Unauthenticated)
		}
	}
}

func TestOnlyASocketTakesItsTokenFromTheHandshake(t *testing.T) {
	t.Parallel()
	a := NewOwner(Start(t).SignUp())
	for _, r := range a.GuardedRoutes(t) {
		path := r.Path
		if path != MCPRoute {
			path = "/v1/tenants/me" + path
		}
		code, _ := a.G.Do(r.Method, path, nil, "Sec-WebSocket-Protocol", "tenon, bearer."+a.Token).Failure()
		Equal(t, r.Method+" "+path+" found the token", code != fault.Unauthenticated, r.Path == SocketRoute)
	}
}

// stopRoutes pass with the bodies that these tests send.
var stopRoutes = []string{"DELETE /tokens/{jti}", "DELETE /trust-roots/{kid}", "DELETE /plugins/{name}", "DELETE /devices/{node}",
	"PATCH /subtree/{tenant_id}", "DELETE /subtree/{tenant_id}", "DELETE "}

func TestOnlyAStopPassesATenantsLimits(t *testing.T) {
	t.Parallel()
	a := NewOwner(Start(t).SignUp())
	a.LimitTo("max-queued", "1KiB") // less than any request is charged
	for _, r := range a.GuardedRoutes(t) {
		if got := r.Send(a.Tenant, "me", "k"); slices.Contains(stopRoutes, r.Method+" "+r.Path) {
			Equal(t, r.Method+" "+r.Path+" was held to a limit", got.Status == http.StatusTooManyRequests, false)
		} else {
			got.Fails(fault.QuotaExceeded, "in progress")
		}
	}
}

func TestAnInterruptedImportLocksEveryRouteToData(t *testing.T) {
	t.Parallel()
	g := Start(t)
	a := NewOwner(g.SignUp())
	inside := a.Inside()
	b := inside.Tenant.Data.NewBatch()
	inside.MarkImport(b, true)
	Check(t, b.Commit())
	g.Restart()
	for _, r := range a.GuardedRoutes(t) {
		if r.Path == "/import" { // which would end the interruption
			continue
		}
		_, message := r.Send(a.Tenant, "me", "k").Failure()
		reachesData := r.Need.Resource != scope.Tenants && r.Need.Resource != scope.Audit || r.Path == ExportRoute || r.Path == "/audit-history"
		Equal(t, r.Method+" "+r.Path+" is locked", strings.Contains(message, "interrupted"), reachesData)
	}
}
