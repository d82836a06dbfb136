package engine

import (
	"context"
	"time"

	"github.com/tenon-gateway/tenon/internal/pause"
	"github.com/tenon-gateway/tenon/runtime/internal/tenants"
)

const (
	purgeRetry    = 10 * time.Second
	auditInterval = time.Hour
)

func (e *Engine) dropIdle(ctx context.Context) {
	for idle := e.Limits.IdleTime.D(); pause.For(ctx, idle/4); {
		now := time.Now()
		e.actors.Evict(now.Add(-idle))
		for _, t := range e.Tenants.Loaded() {
			if t == t.Root() {
				e.home(t).tree.share.Trim(now)
			}
		}
	}
}

func (e *Engine) purgeDeleted(ctx context.Context) {
	for wait := time.Duration(0); pause.UntilWoken(ctx, wait, e.Tenants.Deleted()); {
		var err error
		if wait, err = e.Tenants.PurgeDue(ctx, e.release); err != nil && ctx.Err() == nil {
			e.Log.Warn("a purge failed, and will be taken up again", "error", err)
			wait = min(wait, purgeRetry)
		}
	}
}

// maintainAudit first runs soon after the start, so that a gateway that restarts often still sweeps.
func (e *Engine) maintainAudit(ctx context.Context) {
	for wait := time.Minute; pause.For(ctx, wait); wait = auditInterval {
		if err := e.MaintainAudit(ctx, time.Now()); err != nil && ctx.Err() == nil {
			e.Log.Warn("audit logs were not checkpointed and swept", "error", err)
		}
	}
}

// MaintainAudit signs the head of every tenant's logs, and deletes the rows that are past their time.
func (e *Engine) MaintainAudit(ctx context.Context, now time.Time) error {
	return e.eachTenant(ctx, func(t *tenants.Tenant) {
		if err := t.Audit.Maintain(ctx, e.retention, e.Tenants.Authority(), now); err != nil && ctx.Err() == nil {
			e.Log.Warn("a tenant's audit logs were not checkpointed and swept", "tenant", t.ID(), "error", err)
		}
	})
}

// eachTenant loads and visits every tenant that is served here.
func (e *Engine) eachTenant(ctx context.Context, visit func(*tenants.Tenant)) error {
	for after := ""; ctx.Err() == nil; {
		page, err := e.Tenants.List(after, 256)
		if len(page) == 0 {
			return err
		}
		for _, t := range page {
			if after = t.ID().String(); isKept(t) {
				visit(t)
			}
		}
	}
	return ctx.Err()
}
