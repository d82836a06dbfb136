package harness

import (
	"encoding/base64"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/tenon-gateway/tenon/internal/hybrid"
	"github.com/tenon-gateway/tenon/internal/scope"
	"github.com/tenon-gateway/tenon/runtime/internal/httpapi"
)

// Secret is in all that the victim stores. It is a number, so that it can be a version too.
const Secret = "7355608123"

// Routes that are not used like the rest, by their path after /v1/tenants/{t}.
const (
	SocketRoute  = "/nodes/{node}/socket"
	RefreshRoute = "/nodes/{node}/refresh"
	ExportRoute  = "/export"
	historyRoute = "/audit-history"
	nodeMCPRoute = "/nodes/{node}/mcp"
	// MCPRoute alone has no tenant in its path.
	MCPRoute = "/mcp"
)

// exercise is how to use a route well: the body, and whether a victim's own reply shows the
// secret or its ID, which proves that the same request by another tenant would show a leak.
type exercise struct {
	Body    func(by *Tenant) (body any, contentType string)
	Reveals bool
}

func sending(body any) func(*Tenant) (any, string) {
	return func(*Tenant) (any, string) { return body, "" }
}

func mcpReading(*Tenant) (any, string) {
	arguments := Script(Step{"kv_get", InState, "k", nil})
	arguments["_node"] = "n"
	return RPC("tools/call", Object{"name": "run", "arguments": arguments}), "application/json"
}

var (
	reveals = exercise{Reveals: true}
	// exercises must have every route that takes a token, by its path after /v1/tenants/{t}.
	exercises = map[string]exercise{
		"GET ":                 reveals,
		"PATCH ":               {Body: sending(Object{"audit_visible_to_parent": true})},
		"DELETE ":              {},
		"GET /usage":           reveals,
		"GET /tokens":          reveals,
		"DELETE /tokens/{jti}": {},
		"POST /login-codes":    {},
		"POST /tokens": {Body: func(by *Tenant) (any, string) {
			return Object{"sub": "s", "scopes": []string{"t:" + by.ID.String() + ":tenants:admin"}}, ""
		}},
		"POST /nodes/{node}/tools/{tool}": {sending(Script(Step{"kv_get", InState, "k", nil})), true},

		"POST " + MCPRoute:     {mcpReading, true},
		"POST " + nodeMCPRoute: {mcpReading, true},
		"GET /nodes":           reveals,
		"GET /nodes/{node}":    reveals,

		"GET /plugins":                 reveals,
		"GET /plugins/{name}":          reveals,
		"GET /plugins/{name}/versions": reveals,
		"GET /tools":                   reveals,
		"DELETE /plugins/{name}":       {},
		"PUT /plugins/{name}": {Body: func(by *Tenant) (any, string) {
			p := Answering("probe", 2)
			return p.form(by.Sign(p))
		}},

		"GET /secrets":           reveals,
		"PUT /secrets/{name}":    {Body: sending("written")},
		"DELETE /secrets/{name}": {},

		"GET " + SocketRoute:               reveals,
		"GET /nodes/{node}/shadow":         reveals,
		"GET /nodes/{node}/shadow/history": reveals,
		"PATCH /nodes/{node}/shadow":       {Body: sending(Object{"desired": Object{"k": "written"}})},
		"DELETE /nodes/{node}/shadow":      {},

		"POST /enroll-tokens":    {},
		"POST " + RefreshRoute:   {},
		"GET /devices":           reveals,
		"GET /devices/{node}":    reveals,
		"DELETE /devices/{node}": {},

		"GET /kv":                              reveals,
		"GET /kv/{key}":                        reveals,
		"PUT /kv/{key}":                        {Body: sending("written")},
		"DELETE /kv/{key}":                     {},
		"DELETE /kv":                           {},
		"GET /nodes/{node}/state/{name}":       reveals,
		"GET /nodes/{node}/state/{name}/{key}": reveals,

		"GET /objects":          reveals,
		"GET /objects/{key}":    reveals,
		"PUT /objects/{key}":    {Body: sending("written")},
		"DELETE /objects/{key}": {},

		"GET /audit/{log}":            reveals,
		"GET /audit/{log}/checkpoint": reveals,
		"GET /logs":                   reveals,

		"GET " + ExportRoute:  reveals,
		"GET " + historyRoute: reveals,
		"POST /import":        {},

		"GET /trust-roots":          reveals,
		"POST /trust-roots":         {Body: sending(Offering(hybrid.GenerateKey()))},
		"DELETE /trust-roots/{kid}": {},
		"PUT /login-key":            {Body: sending(Offering(hybrid.GenerateKey()))},

		"POST /invites":                        {},
		"GET /subtree":                         reveals,
		"PATCH /subtree/{tenant_id}":           {Body: sending(Object{"status": "suspended"})},
		"DELETE /subtree/{tenant_id}":          {},
		"GET /subtree/{tenant_id}/usage":       reveals,
		"GET /subtree/{tenant_id}/audit/{log}": reveals,
	}
	// KeyRoutes take no minted token, whatever its scopes.
	KeyRoutes    = []string{"POST /trust-roots", "DELETE /trust-roots/{kid}", "PUT /login-key", "GET " + ExportRoute, "POST /import"}
	publicRoutes = []string{"GET /healthz", "GET /readyz", "GET /.well-known/jwks.json", "POST /v1/tenants/init",
		"GET /openapi.json", "GET /llms.txt", "POST /v1/devices/enroll", "POST /v1/devices/token",
		"POST /v1/login-codes/redeem", "GET /console", "GET /console/{file}"}
)

// GuardedRoute is a route that takes a token, with its path cut to what follows the tenant.
type GuardedRoute struct {
	httpapi.Route
	exercise
	*Owner
}

// Owner is a tenant with one of each thing that a path names by its ID.
type Owner struct {
	*Tenant
	Child              *Tenant
	spareJTI, spareKid string
	Device             string
}

// NewOwner gives a tenant a child, a device, a secret, a spare token and a spare trust root.
func NewOwner(a *Tenant) *Owner {
	root := hybrid.GenerateKey()
	a.Do("POST", "/trust-roots", Offering(root)).OK()
	a.Do("PUT", "/secrets/probe", Secret).Want(http.StatusNoContent)
	var ticket struct{ Token string }
	var device struct {
		Node string `json:"node_id"`
	}
	a.Do("POST", "/enroll-tokens", nil).Into(&ticket)
	a.G.Do("POST", "/v1/devices/enroll", Object{"enroll_token": ticket.Token, "name": Secret, "hybrid_key": root.Public().String(),
		"signature": base64.RawURLEncoding.EncodeToString(root.Sign([]byte(ticket.Token)))}).Into(&device)
	return &Owner{a, a.Enrol(false), a.Mint("tools:read").JTI(), root.Public().Kid(), device.Node}
}

// GuardedRoutes returns them aimed at what a has, with reads first and deletes last, so that each
// finds its data. The very last deletes the tenant.
func (a *Owner) GuardedRoutes(t *testing.T) (routes []GuardedRoute) {
	for _, r := range httpapi.Routes() {
		if slices.Contains(publicRoutes, r.Method+" "+r.Path) {
			continue
		}
		r.Path = strings.TrimPrefix(r.Path, "/v1/tenants/{t}")
		e, covered := exercises[r.Method+" "+r.Path]
		if !covered || r.Need == (scope.Need{}) {
			t.Fatalf("%s %s needs a scope and an entry in exercises, or one in publicRoutes", r.Method, r.Path)
		}
		routes = append(routes, GuardedRoute{r, e, a})
	}
	order := []string{"GET", "POST", "PATCH", "PUT", "DELETE"}
	slices.SortStableFunc(routes, func(a, b GuardedRoute) int { return slices.Index(order, a.Method) - slices.Index(order, b.Method) })
	i := slices.IndexFunc(routes, GuardedRoute.DeletesTenant)
	return slices.Concat(routes[:i], routes[i+1:], routes[i:i+1])
}

// DeletesTenant reports whether the route is the one that deletes the tenant.
func (r GuardedRoute) DeletesTenant() bool {
	return r.Method == "DELETE" && r.Path == ""
}

// Send uses the route well, with by's token, for the tenant named t. Any {key} is key.
func (r GuardedRoute) Send(by *Tenant, t, key string) *Reply {
	path := strings.NewReplacer("/devices/{node}", "/devices/"+r.Device, "{node}", "n", "{tool}", "run", "{name}", "probe", "{log}", "admin", "{key}", key,
		"{jti}", r.spareJTI, "{kid}", r.spareKid, "{tenant_id}", r.Child.ID.String()).Replace(r.Path)
	if strings.Contains(path, "{") {
		by.G.T.Fatalf("%s has a parameter with no value", path)
	}
	if r.Path == SocketRoute {
		return readBySocket(by, t, path)
	}
	if r.Path == ExportRoute || r.Path == historyRoute {
		return by.DoAt(t, r.Method, path, nil).unpacked()
	}
	if r.Body == nil {
		return by.DoAt(t, r.Method, path, nil)
	}
	body, contentType := r.Body(by)
	if strings.HasSuffix(r.Path, MCPRoute) {
		if r.Path != MCPRoute {
			path = "/v1/tenants/" + t + path
		}
		return by.PostMCP(path, body)
	}
	return by.DoAt(t, r.Method, path, body, "Content-Type", contentType)
}

// readBySocket returns the refusal of a handshake, or as a success what the socket's plugin can read.
func readBySocket(by *Tenant, t, path string) *Reply {
	v, r := by.Knock(t, path)
	if v != nil {
		r.Status, r.Body = http.StatusOK, []byte(v.Ask(Step{"kv_get", InState, "k", nil})[0].Out)
		_ = v.Close()
		by.G.AwaitSockets(0)
	}
	return r
}

// NewVictim fills the default tenant with secrets, under the names that other tenants will use.
func NewVictim(g *Gateway) *Owner {
	a := g.DefaultTenant()
	a.Upload(Probe().At(7355608123).With("secrets", []string{"k"}).With("tools", []Object{Tool("run", "reversible"), Tool(Secret, "physical_actuation")})).OK()
	for _, key := range []string{"k", "k" + Secret} {
		a.Call("n", Secret, Script(Step{"kv_put", InState, key, Secret, 0}, Step{"kv_put", InKV, key, Secret, 0},
			Step{"object_put", key, Secret}, Step{"audit", Secret, ""}, Step{"log", 1, Secret})).OK()
		a.Do("PUT", "/secrets/"+key, Secret).Want(http.StatusNoContent)
	}
	a.Run(Secret, Step{"kv_put", InState, "k", "v", 0}).OK()
	a.Run("n", Step{"alarm_set", 7355608123_000}, Step{"shadow_patch", ToJSON(Object{"desired": Object{"k": Secret}}), -1, nil}).OK()
	return NewOwner(a)
}
