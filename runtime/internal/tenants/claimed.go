package tenants

import (
	"encoding/json"
	"net/netip"
	"strings"

	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/internal/token"
	"github.com/tenon-gateway/tenon/runtime/internal/audit"
)

// What a credential claims before it is checked says only whose allowance a refusal draws on, and
// whose log records it.

// TenantOfToken returns the tenant that a token claims to be for, or the zero ID.
func TenantOfToken(compact string) id.Tenant {
	parts := strings.SplitN(compact, ".", 3)
	if len(parts) != 3 || len(compact) > token.MaxSize {
		return id.Tenant{}
	}
	var claims struct {
		Tenant id.Tenant `json:"tid"`
	}
	if payload, err := base64url.DecodeString(parts[1]); err != nil || json.Unmarshal(payload, &claims) != nil {
		return id.Tenant{}
	}
	return claims.Tenant
}

// TenantsOfAnswer returns the tenant that an answer would log in, and the one whose invite it claims to
// have. Either may be the zero ID.
func (r *Registry) TenantsOfAnswer(a Answer) (tenant, inviter id.Tenant) {
	p, err := r.openChallenge(a.Challenge)
	if err != nil {
		return tenant, inviter
	}
	return p.subject.Tenant(), TenantOfToken(p.Invite)
}

// Has reports whether this copy of the gateway's keys has the tenant. It takes no lock, and asks no other
// member of a cluster.
func (r *Registry) Has(tid id.Tenant) bool {
	_, found, _ := r.records.Get(tid.String())
	return found
}

// SourceField is how a row names a client's address, which is never stored. It is left out if that is unknown.
func (r *Registry) SourceField(source netip.Addr) audit.Field {
	hash := ""
	if source.IsValid() {
		hash = r.mac("source", source.String())
	}
	return audit.String("source_ip_hash", hash)
}
