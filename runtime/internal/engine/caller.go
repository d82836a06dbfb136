package engine

import (
	"net/netip"
	"time"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/ledger"
	"github.com/tenon-gateway/tenon/internal/scope"
	"github.com/tenon-gateway/tenon/internal/token"
	"github.com/tenon-gateway/tenon/runtime/internal/tenants"
)

// requestCost is what a request in progress is charged besides its body: its buffers and its stack.
const requestCost = 32 << 10

// Caller is one authenticated request. Whatever it reaches, it reaches through its own tenant's handles.
type Caller struct {
	tenants.Caller
	*Home
	RequestID string
	Now       time.Time
	// Source is the client's address, where a row may need it.
	Source netip.Addr
	// PassesFullLog exempts a request from the admin log's limit, though not from the admin rate.
	PassesFullLog bool
	// Conn is where the request came from, or nil.
	Conn *ledger.Conn
	// Outlasts lets its events run after its token has ended, as the one for a closed socket must.
	Outlasts bool

	under                          Admission
	held, spared, buffers, replies int64
	entered                        bool // counted by its tenant's import lock
}

// Authenticate returns the caller that a token of one of the given types stands for.
func (e *Engine) Authenticate(compact []byte, requestID string, now time.Time, accept ...token.Type) (Caller, error) {
	claims, err := e.Tenants.Authority().Verify(compact, now, accept...)
	if err != nil {
		return Caller{}, err
	}
	return e.CallerOf(claims, requestID, now)
}

// CallerOf is Authenticate for a token that has been verified.
func (e *Engine) CallerOf(claims *token.Claims, requestID string, now time.Time) (Caller, error) {
	c, err := e.Tenants.Recheck(claims)
	if err != nil {
		return Caller{}, err
	}
	return Caller{Caller: c, Home: e.home(c.Tenant), RequestID: requestID, Now: now}, nil
}

// Check returns why the caller may no longer act, or nil. It makes a Caller a storage.Guard.
func (c *Caller) Check() error {
	if c.Outlasts {
		return c.Tenant.CheckActive()
	}
	return c.Caller.Check()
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
	// Stop is for a request that takes something away from someone, who could otherwise prevent it by
	// using up a limit. Only the import lock can refuse it.
	Stop
)

// Admit authorizes a request and holds it to the given limits. The caller must be released.
func (c *Caller) Admit(tenant []byte, need scope.Need, under Admission) error {
	if err := c.authorize(tenant, need); err != nil {
		return err
	}
	c.under = under
	return c.Count()
}

// IsStop reports whether the request is held to no limit.
func (c *Caller) IsStop() bool { return c.under&Stop != 0 }

// UnlessStop holds a request to its limits after all, unless its body has shown it to be a stop.
func (c *Caller) UnlessStop(isStop bool) error {
	if isStop {
		return nil
	}
	c.under &^= Stop
	return c.Count()
}

// Count holds one more request to the limits under which the caller was admitted, such as a further
// message of a batch.
func (c *Caller) Count() (err error) {
	c.Account().Touch()
	if c.under&RequestRate != 0 && !c.IsStop() {
		err = c.Throttle()
	}
	if err == nil && c.under&ImportLock != 0 {
		err = c.enter()
	}
	if err == nil && c.under&AdminRate != 0 && !c.IsStop() {
		err = c.throttleAdmin()
	}
	if err == nil && c.under&RequestMemory != 0 {
		err = c.Hold(requestCost)
	}
	return err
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
