package client

import (
	"context"
	"iter"
	"net/http"
	"net/url"

	"github.com/tenon-gateway/tenon/internal/id"
)

// Tenant is a gateway's record of a tenant.
type Tenant struct {
	ID  string `json:"tenant_id"`
	DID string `json:"did"`
	// Status is "active", "suspended", "soft_deleted" or "purged".
	Status string `json:"status"`
	// ParentID is empty for the root of a tree.
	ParentID             string `json:"parent_id,omitempty"`
	SelfManaged          bool   `json:"self_managed"`
	AuditVisibleToParent bool   `json:"audit_visible_to_parent"`
	CreatedAt            int64  `json:"created_at"`
	DeletedAt            int64  `json:"deleted_at,omitempty"`
	// Reserved says what the gateway keeps the tenant for. Nobody can log in as such a tenant.
	Reserved string `json:"reserved,omitempty"`
	// LoginKeyKid is empty if the DID alone logs in.
	LoginKeyKid string `json:"login_key_kid,omitempty"`
	// GatewayID is what releases name the gateway by. It is empty if the gateway does not check that.
	GatewayID        string `json:"gateway_id,omitempty"`
	RequireGatewayID bool   `json:"require_gateway_id,omitempty"`
}

// Tenant returns the record of the client's tenant.
func (c *Client) Tenant(ctx context.Context) (Tenant, error) {
	return fetch[Tenant](ctx, c, get(c.tenant))
}

// Settings is a change to a tenant's record. A nil field is left as it is.
type Settings struct {
	// SelfManaged raises a barrier that keeps ancestors from the data of the tenant's subtree.
	SelfManaged *bool `json:"self_managed,omitempty"`
	// AuditVisibleToParent lets ancestors read the tenant's audit logs through a barrier.
	AuditVisibleToParent *bool `json:"audit_visible_to_parent,omitempty"`
	// RequireGatewayID refuses releases that name no gateway. Turning it off needs a log-in as
	// [Client.AddTrustRoot] does.
	RequireGatewayID *bool `json:"require_gateway_id,omitempty"`
}

// UpdateTenant changes the client's tenant, and returns its record.
func (c *Client) UpdateTenant(ctx context.Context, s Settings) (Tenant, error) {
	r := withJSON(http.MethodPatch, c.tenant, s)
	r.fresh = s.RequireGatewayID != nil && !*s.RequireGatewayID
	return fetch[Tenant](ctx, c, r)
}

// DeleteTenant ends the client's tenant. Its data is purged after the operator's grace period. A
// tenant with children, and the default tenant, get E_CONFLICT.
func (c *Client) DeleteTenant(ctx context.Context) error {
	err := c.do(ctx, request{method: http.MethodDelete, path: c.tenant})
	if err == nil {
		c.login.uncache()
	}
	return err
}

// Invite lets one new tenant sign up as a child. See [Client.SignUp].
type Invite struct {
	Invite    string `json:"invite"`
	ExpiresAt int64  `json:"expires_at"`
}

// Invite returns a new invite to the client's tenant.
func (c *Client) Invite(ctx context.Context) (Invite, error) {
	return fetch[Invite](ctx, c, post(c.tenant+"/invites", []byte("{}")))
}

// Member is a tenant as its ancestors see it.
type Member struct {
	ID          string `json:"tenant_id"`
	ParentID    string `json:"parent_id,omitempty"`
	Status      string `json:"status"`
	SelfManaged bool   `json:"self_managed"`
	// Barrier is 1 if a self-managed tenant keeps the client's tenant from this one's data.
	Barrier int `json:"barrier"`
}

// SubtreeQuery narrows or widens [Client.Subtree]. Empty fields take the gateway's defaults.
type SubtreeQuery struct {
	// Mode is "subtree" (the default) or "root_only".
	Mode string
	// BarrierMode is "all" (the default), which stops at barriers, or "none".
	BarrierMode string
	// Status keeps only the tenants that have it.
	Status string
}

// Subtree lists the client's tenant and its descendants, by ID.
func (c *Client) Subtree(ctx context.Context, q SubtreeQuery) iter.Seq2[Member, error] {
	query := url.Values{"mode": {q.Mode}, "barrier_mode": {q.BarrierMode}, "status": {q.Status}}
	return filtered[Member](ctx, c, c.tenant+"/subtree", "tenants", query, "")
}

// Suspend stops a descendant and all below it. Their data is kept.
func (c *Client) Suspend(ctx context.Context, tenantID string) (Member, error) {
	return c.setStatus(ctx, tenantID, "suspended")
}

// Resume undoes what the client's tenant, or an ancestor of the descendant below it, has done to stop
// it: a suspension, or a delete within its grace period. It stays suspended if another suspension covers it.
func (c *Client) Resume(ctx context.Context, tenantID string) (Member, error) {
	return c.setStatus(ctx, tenantID, "active")
}

// DeleteDescendant ends a descendant and all below it, even behind a barrier. Their data is purged after
// the operator's grace period, and until then [Client.Resume] brings them back.
func (c *Client) DeleteDescendant(ctx context.Context, tenantID string) error {
	path, err := tenantPath(c.tenant+"/subtree", tenantID)
	if err != nil {
		return err
	}
	return c.do(ctx, request{method: http.MethodDelete, path: path})
}

// SetCaps limits a descendant and all below it together, even behind a barrier. The limits are
// rate-limit, node-rate-limit, max-storage, max-plugins and max-descendants, written as the flags of
// `tenon serve` are. An empty value lifts the client's own cap. [Client.UsageOf] shows what applies.
func (c *Client) SetCaps(ctx context.Context, tenantID string, limits map[string]string) error {
	_, err := c.changeMember(ctx, tenantID, map[string]any{"limits": limits})
	return err
}

func (c *Client) setStatus(ctx context.Context, tenantID, status string) (Member, error) {
	return c.changeMember(ctx, tenantID, map[string]any{"status": status})
}

func (c *Client) changeMember(ctx context.Context, tenantID string, change map[string]any) (Member, error) {
	path, err := tenantPath(c.tenant+"/subtree", tenantID)
	if err != nil {
		return Member{}, err
	}
	return fetch[Member](ctx, c, withJSON(http.MethodPatch, path, change))
}

func tenantPath(path, tenantID string) (string, error) {
	tenant, err := id.ParseTenant(tenantID)
	return path + "/" + tenant.String(), err
}
