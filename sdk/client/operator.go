package client

import (
	"context"
	"iter"
	"net"
	"net/http"
	"net/url"

	"github.com/tenon-gateway/tenon/internal/localsock"
)

// Operator manages a gateway on this machine, through the socket in its data directory. Being able
// to open that socket is its only credential. It reaches no tenant's data but in a backup.
type Operator struct{ c *Client }

// NewOperator returns the operator of the gateway that serves dataDir. It sends nothing.
func NewOperator(dataDir string) *Operator {
	return &Operator{&Client{
		base:  &url.URL{Scheme: "http", Host: "operator"},
		local: true,
		http: http.Client{Transport: &http.Transport{
			DisableKeepAlives: true, // so that there is nothing to close
			DialContext:       func(ctx context.Context, _, _ string) (net.Conn, error) { return localsock.Dial(ctx, dataDir) },
		}},
	}}
}

// Hosted is a tenant as the operator sees it.
type Hosted struct {
	Tenant
	// Limits are those set for this tenant, by the name of their flag.
	Limits map[string]string `json:"limits"`
	// Usage is left out of lists.
	Usage *Usage `json:"usage,omitempty"`
}

// Tenants lists every tenant.
func (o *Operator) Tenants(ctx context.Context) iter.Seq2[Hosted, error] {
	return list[Hosted](ctx, o.c, "/tenants", "tenants", "", "")
}

// Tenant returns one tenant, with its usage.
func (o *Operator) Tenant(ctx context.Context, tenantID string) (Hosted, error) {
	path, err := tenantPath("/tenants", tenantID)
	if err != nil {
		return Hosted{}, err
	}
	return fetch[Hosted](ctx, o.c, get(path))
}

// Suspend stops a tenant and all below it, until the operator resumes it.
func (o *Operator) Suspend(ctx context.Context, tenantID string) error {
	return o.act(ctx, tenantID, post("/suspend", nil))
}

// Resume lifts a tenant's suspension.
func (o *Operator) Resume(ctx context.Context, tenantID string) error {
	return o.act(ctx, tenantID, post("/resume", nil))
}

// Unpin forgets a tenant's log-in key, so that its DID alone logs in.
func (o *Operator) Unpin(ctx context.Context, tenantID string) error {
	return o.act(ctx, tenantID, post("/unpin", nil))
}

// Delete ends a tenant. Its data is purged after the grace period.
func (o *Operator) Delete(ctx context.Context, tenantID string) error {
	return o.act(ctx, tenantID, request{method: http.MethodDelete})
}

// Restore undoes a delete within the grace period.
func (o *Operator) Restore(ctx context.Context, tenantID string) error {
	return o.act(ctx, tenantID, post("/restore", nil))
}

// SetLimits changes the limits of a tenant with its descendants, named and written as the flags of
// `tenon serve` are. An empty value returns a limit to the gateway's.
func (o *Operator) SetLimits(ctx context.Context, tenantID string, limits map[string]string) error {
	return o.act(ctx, tenantID, withJSON(http.MethodPatch, "/limits", limits))
}

// RotateKey makes the gateway sign with a new key, and returns its kid. Earlier tokens stay valid.
func (o *Operator) RotateKey(ctx context.Context) (kid string, err error) {
	reply, err := fetch[struct{ Kid string }](ctx, o.c, post("/keys/rotate", nil))
	return reply.Kid, err
}

// GatewayKey is one of the keys that a gateway has had.
type GatewayKey struct {
	Kid string `json:"kid"`
	// Thumbprint is what `tenon keygen` prints as the ID of a key file.
	Thumbprint string `json:"thumbprint"`
	// State is "signing", "verifying" or "retired".
	State     string `json:"state"`
	RetiredAt int64  `json:"retired_at,omitempty"`
}

// Keys returns the gateway's keys, oldest first.
func (o *Operator) Keys(ctx context.Context) ([]GatewayKey, error) {
	reply, err := fetch[struct{ Keys []GatewayKey }](ctx, o.c, get("/keys"))
	return reply.Keys, err
}

// RetireKey ends for good every token that a key has signed. Its earlier audit checkpoints still
// verify. The key that signs gets E_CONFLICT, unless rotate has a new one take over at the same moment.
func (o *Operator) RetireKey(ctx context.Context, kid string, rotate bool) error {
	path, err := keyPath("/keys", kid)
	if err != nil {
		return err
	}
	return o.c.do(ctx, withJSON(http.MethodPost, path+"/retire", map[string]bool{"rotate": rotate}))
}

// act sends r, whose path is relative to the tenant's.
func (o *Operator) act(ctx context.Context, tenantID string, r request) error {
	path, err := tenantPath("/tenants", tenantID)
	if err != nil {
		return err
	}
	r.path = path + r.path
	return o.c.do(ctx, r)
}
