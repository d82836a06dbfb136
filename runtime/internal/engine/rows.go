package engine

import (
	"time"

	"github.com/tenon-gateway/tenon/internal/bucket"
	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/runtime/internal/audit"
)

// Denials cost their sender nothing, so only so many become rows. The rest are counted in the next row.
var denialRate = bucket.Rate{Every: 10 * time.Second, Burst: 100}

// throttleAdmin bounds the admin log, whose rows stay for a year and count towards no quota. Each
// level of a tree has its own bucket, or a descendant could keep its ancestors from suspending it.
func (c *Caller) throttleAdmin() error {
	limit := c.Tenant.Limits().AdminRate
	if !c.tree.admin.Take(c.Tenant.Depth(), bucket.Rate{Every: time.Second / time.Duration(limit), Burst: 1000 * int(limit)}) {
		return fault.RateLimited.Errorf("this level of the tenant's tree is over its limit of %d admin requests a second", limit)
	}
	return nil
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
