package client

import "context"

// Usage is what one tenant has used.
type Usage struct {
	TenantID string `json:"tenant_id"`
	Calls    int64  `json:"calls"`
	// GuestMicros is the time that its plugins have run for.
	GuestMicros int64 `json:"guest_us"`
	StoredBytes int64 `json:"stored_bytes"`
	Plugins     int64 `json:"plugins"`
	// RateLimit is in requests a second.
	RateLimit int64 `json:"rate_limit"`
	// NodeRateLimit is in calls a second for each node, or 0 if nodes have no limit of their own.
	NodeRateLimit int64    `json:"node_rate_limit,omitempty"`
	LogBytes      LogBytes `json:"log_bytes"`
	Tree          Quotas   `json:"tree"`
}

// LogBytes is the stored size of each of a tenant's audit logs.
type LogBytes struct {
	Admin        int64 `json:"admin"`
	Safety       int64 `json:"safety"`
	RuntimeToken int64 `json:"runtime_token"`
	Plugin       int64 `json:"plugin"`
	Invocation   int64 `json:"invocation"`
}

// Quotas are shared by a root and all its descendants. Where a cap on the tenant or an ancestor is
// lower, it is shown instead.
type Quotas struct {
	StoredBytes    Quota `json:"stored_bytes"`
	Plugins        Quota `json:"plugins"`
	InstanceMemory Quota `json:"instance_memory"`
	QueuedBytes    Quota `json:"queued_bytes"`
	Descendants    Quota `json:"descendants"`
	// CodeMemory is compiled code, schemas and manifests. Its limit covers InstanceMemory too.
	CodeMemory Quota `json:"code_memory"`
	// Memory is all that the tree holds. Its limit is shared with all other trees.
	Memory      Quota `json:"memory"`
	Connections Quota `json:"connections"`
	// The sizes of audit logs.
	InvocationLog   Quota `json:"invocation_log"`
	AdminLog        Quota `json:"admin_log"`
	SafetyLog       Quota `json:"safety_log"`
	RuntimeTokenLog Quota `json:"runtime_token_log"`
}

// Quota is a limit, and how much of it is taken.
type Quota struct {
	// Used is nil unless the limit is on the tenant described: it is the root, or the cap is its own.
	Used  *int64 `json:"used,omitempty"`
	Limit int64  `json:"limit"`
}

// Usage returns the usage of the client's tenant.
func (c *Client) Usage(ctx context.Context) (Usage, error) {
	return fetch[Usage](ctx, c, get(c.tenant+"/usage"))
}

// UsageOf returns the usage of a descendant, even one behind a barrier.
func (c *Client) UsageOf(ctx context.Context, tenantID string) (Usage, error) {
	path, err := tenantPath(c.tenant+"/subtree", tenantID)
	if err != nil {
		return Usage{}, err
	}
	return fetch[Usage](ctx, c, get(path+"/usage"))
}
