package engine

import (
	"time"

	"github.com/tenon-gateway/tenon/internal/bucket"
	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/internal/scope"
	"github.com/tenon-gateway/tenon/internal/token"
	"github.com/tenon-gateway/tenon/runtime/internal/audit"
	"github.com/tenon-gateway/tenon/runtime/internal/tenants"
)

// requestCost is what a request in progress is charged besides its body: its buffers and its stack.
const requestCost = 32 << 10

// Denials cost their sender nothing, so only so many become rows. The rest are counted in the next row.
var denialRate = bucket.Rate{Every: 10 * time.Second, Burst: 100}

// Caller is one authenticated request. Whatever it reaches, it reaches through its own tenant's handles.
type Caller struct {
	tenants.Caller
	*Home
	RequestID string
	Now       time.Time

	under   Admission
	held    int64
	entered bool // counted by its tenant's import lock
}

// Authenticate returns the caller that a token of one of the given types stands for.
func (e *Engine) Authenticate(compact []byte, requestID string, now time.Time, accept ...token.Type) (Caller, error) {
	c, err := e.Tenants.Authenticate(compact, now, accept...)
	if err != nil {
		return Caller{}, err
	}
	return Caller{Caller: c, Home: e.home(c.Tenant), RequestID: requestID, Now: now}, nil
}

var errOtherTenant = fault.TenantDenied.Errorf("the token is not for this tenant")

// authorize checks that the caller may act on the named tenant ("me", "default" or an ID). The name is
// only compared with the token's, never looked up, so the answer is the same whether it exists or not.
func (c *Caller) authorize(tenant []byte, need scope.Need) error {
	own := c.Claims.Tenant.String()
	if string(tenant) != "me" && !equalFold(tenant, own) && (string(tenant) != "default" || !c.Tenant.IsDefault()) {
		return errOtherTenant
	}
	return c.Require(need)
}

// Admission is a set of the limits that a request can be held to.
type Admission uint8

const (
	// RequestRate counts the request towards its tenant's rate limit.
	RequestRate Admission = 1 << iota
	// ImportLock refuses it during an import, and refuses an import until it has ended. Every request
	// that touches what an import brings needs this.
	ImportLock
	// AdminRate is for a request that can add a row to the admin log.
	AdminRate
	// RequestMemory charges its buffers and its stack to the tenant's tree.
	RequestMemory
)

// Admit authorizes a request and holds it to the given limits. The caller must be released.
func (c *Caller) Admit(tenant []byte, need scope.Need, under Admission) error {
	if err := c.authorize(tenant, need); err != nil {
		return err
	}
	c.under = under
	return c.Count()
}

// Count holds one more request to the limits under which the caller was admitted, such as a further
// message of a batch.
func (c *Caller) Count() (err error) {
	if c.under&RequestRate != 0 {
		err = c.Throttle()
	}
	if err == nil && c.under&ImportLock != 0 {
		err = c.enter()
	}
	if err == nil && c.under&AdminRate != 0 {
		err = c.throttleAdmin()
	}
	if err == nil && c.under&RequestMemory != 0 {
		err = c.Hold(requestCost)
	}
	return err
}

// throttleAdmin bounds the admin log, whose rows stay for a year and count towards no quota. Each
// level of a tree has its own bucket, or a descendant could keep its ancestors from suspending it.
func (c *Caller) throttleAdmin() error {
	limit := c.Tenant.Limits().AdminRate
	if !c.tree.admin.Take(c.Tenant.Depth(), bucket.Rate{Every: time.Second / time.Duration(limit), Burst: 1000 * int(limit)}) {
		return fault.RateLimited.Errorf("this level of the tenant's tree is over its limit of %d admin requests a second", limit)
	}
	return nil
}

// Throttle takes one from the tenant's bucket.
func (h *Home) Throttle() error {
	if limit := h.tenant.Limits().RateLimit; !h.requests.Take(bucket.PerSecond(int(limit))) {
		return fault.RateLimited.Errorf("the tenant is over its limit of %d requests a second", limit)
	}
	return nil
}

// AdmitEvent applies the rate limits to an event that no request has paid for.
func (h *Home) AdmitEvent(node id.Node) error {
	if err := h.Throttle(); err != nil {
		return err
	}
	return h.ThrottleNode(node)
}

// ThrottleNode takes one from a node's bucket, if that is the tighter one.
func (h *Home) ThrottleNode(node id.Node) error {
	l := h.tenant.Limits()
	if limit := l.NodeRateLimit.Count; limit > 0 && limit < l.RateLimit && !h.nodes.Take(node, bucket.PerSecond(int(limit))) {
		return fault.RateLimited.Errorf("node %s is over its limit of %d calls a second", node, limit)
	}
	return nil
}

// equalFold compares text with an ID in lower case, without allocating.
func equalFold(text []byte, lower string) bool {
	if len(text) != len(lower) {
		return false
	}
	for i, c := range text {
		if 'A' <= c && c <= 'Z' {
			c += 'a' - 'A'
		}
		if c != lower[i] {
			return false
		}
	}
	return true
}

// NoteDenial records in the caller's own log that it was refused something, if that is what failure says.
func (c *Caller) NoteDenial(what string, failure *fault.Error) {
	if failure.Code != fault.TenantDenied && failure.Code != fault.ScopeDenied && failure.Code != fault.UntrustedRelease {
		return
	}
	if !c.denials.Take(denialRate) {
		c.unrecorded.Add(1)
		return
	}
	fields := []audit.Field{audit.String("code", string(failure.Code)), audit.String("operation", what), audit.String("request_id", c.RequestID)}
	if n := c.unrecorded.Swap(0); n > 0 {
		fields = append(fields, audit.Int("unrecorded", n))
	}
	b := c.Tenant.Data.NewBatch()
	c.Tenant.Audit.Add(b, audit.AccessDenied, c.Actor(), c.Now, fields...)
	_ = b.Commit() // the request is refused either way
}
