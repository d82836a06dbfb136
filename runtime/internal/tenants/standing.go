package tenants

import (
	"time"

	"github.com/tenon-gateway/tenon/internal/fault"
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
