package engine

import (
	"time"

	"github.com/tenon-gateway/tenon/internal/bucket"
	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/runtime/internal/audit"
)

// Denials cost their sender nothing, so only so many become rows. The rest are counted in the next row.
var denialRate = bucket.Rate{Every: 10 * time.Second, Burst: 100}

// Actor is the caller as audit rows name it, with its token.
func (c *Caller) Actor() audit.Actor {
	by := c.Caller.Actor()
	by.Token = c.Claims.ID
	return by
}

// throttleAdmin bounds the admin log, whose rows stay for a year, in rate and in bytes. Each level of
// a tree has its own bucket, or a descendant could use up its ancestors' requests.
func (c *Caller) throttleAdmin() error {
	limit := c.Tenant.Limits().AdminRate
	if !c.tree.admin.Take(c.Tenant.Depth(), bucket.Rate{Every: time.Second / time.Duration(limit), Burst: 1000 * int(limit)}) {
		return fault.RateLimited.Errorf("this level of the tenant's tree is over its limit of %d admin requests a second", limit)
	}
	if c.PassesFullLog {
		return nil
	}
	return c.Tenant.Audit.Room(audit.Admin)
}

// NoteDenial records in the caller's own log that it was refused something, if that is what failure says.
func (c *Caller) NoteDenial(what string, failure *fault.Error) {
	if failure.Code != fault.TenantDenied && failure.Code != fault.ScopeDenied && failure.Code != fault.UntrustedRelease {
		return
	}
	if failure.Code == fault.TenantDenied && c.engine.NoteStopped(c.Claims, what, Origin{c.Source, c.RequestID}) {
		return
	}
	b := c.Tenant.Data.NewBatch()
	if c.Tenant.Audit.AddRefusal(b, audit.AccessDenied, denialRate, c.Actor(), c.Now, audit.String("code", string(failure.Code)),
		audit.String("operation", what), audit.String("request_id", c.RequestID), c.engine.Tenants.SourceField(c.Source)) {
		_ = b.Commit() // the request is refused either way
	}
}
