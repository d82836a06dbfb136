package tenants

import (
	"time"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/storage"
)

var errExpired = fault.Unauthenticated.Errorf("the token has expired")

// Check returns why the caller's token has ended since it was shown, or nil.
func (c Caller) Check() error {
	if time.Now().Unix() >= c.Claims.ExpiresAt {
		return errExpired
	}
	_, err := c.Tenant.registry.Recheck(c.Claims)
	return err
}

// IsStop reports whether the settings only shut ancestors out.
func (s Settings) IsStop() bool {
	rest := s
	if s.SelfManaged != nil && *s.SelfManaged {
		rest.SelfManaged = nil
	}
	if s.AuditVisible != nil && !*s.AuditVisible {
		rest.AuditVisible = nil
	}
	return rest == Settings{} && s != Settings{}
}

// IsStop reports whether the change only suspends or deletes.
func (ch MemberChange) IsStop() bool {
	return (ch.Status == Suspended || ch.Status == SoftDeleted) && len(ch.Limits) == 0
}

// NewBatch starts a batch that is refused if the caller's token ends first.
func (c Caller) NewBatch() *storage.Batch {
	b := c.Tenant.Data.NewBatch()
	b.Guard(c)
	return b
}

// changeAs is change on behalf of a token. Changes that are not stops queue among themselves first, so
// that a stop waits for at most one of them.
func (r *Registry) changeAs(c Caller, t *Tenant, isStop bool, edit func(*record, *storage.Batch) error) error {
	if !isStop {
		t.tree.queueing.Lock()
		defer t.tree.queueing.Unlock()
	}
	return r.change(t, c.Tenant, func(rec *record, b *storage.Batch) error {
		b.Guard(c)
		return edit(rec, b)
	})
}
