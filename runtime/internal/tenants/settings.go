package tenants

import (
	"github.com/tenon-gateway/tenon/runtime/internal/audit"
	"github.com/tenon-gateway/tenon/storage"
)

// Settings are what a tenant decides about its ancestors and its releases. Nil leaves one as it is.
type Settings struct {
	SelfManaged      *bool `json:"self_managed"`
	AuditVisible     *bool `json:"audit_visible_to_parent"`
	RequireGatewayID *bool `json:"require_gateway_id"`
}

// Update changes the caller's own settings.
func (r *Registry) Update(c Caller, s Settings) (Profile, error) {
	err := r.changeAs(c, c.Tenant, s.IsStop(), func(rec *record, b *storage.Batch) error {
		changed := false
		set := func(setting, value *bool) bool {
			if value == nil || *value == *setting {
				return false
			}
			*setting, changed = *value, true
			return true
		}
		if set(&rec.SelfManaged, s.SelfManaged) && rec.SelfManaged {
			rec.Barriers++
		}
		set(&rec.AuditVisible, s.AuditVisible)
		if set(&rec.RequireGatewayID, s.RequireGatewayID) && !rec.RequireGatewayID {
			if err := r.RequireFresh(c, "accepting releases that name no gateway"); err != nil {
				return err
			}
		}
		c.Tenant.Audit.Add(b, audit.TenantUpdated, c.Actor(), r.config.Now(), audit.Bool("audit_visible_to_parent", rec.AuditVisible),
			audit.Bool("require_gateway_id", rec.RequireGatewayID), audit.Bool("self_managed", rec.SelfManaged))
		return changedIf(changed)
	})
	return c.Tenant.Profile(), err
}
