package tenants

import (
	"slices"
	"sync"
	"sync/atomic"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/hybrid"
	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/internal/limits"
	"github.com/tenon-gateway/tenon/runtime/internal/audit"
	"github.com/tenon-gateway/tenon/storage"
)

// Status says whether a tenant is served.
type Status string

// The statuses. Purged shows only while the purge runs.
const (
	Active      Status = "active"
	Suspended   Status = "suspended"
	SoftDeleted Status = "soft_deleted"
	Purged      Status = "purged"
)

// Profile is what may be shown of a tenant.
type Profile struct {
	ID           id.Tenant  `json:"tenant_id"`
	DID          string     `json:"did"`
	Status       Status     `json:"status"`
	Parent       *id.Tenant `json:"parent_id"`
	SelfManaged  bool       `json:"self_managed"`
	AuditVisible bool       `json:"audit_visible_to_parent"`
	CreatedAt    int64      `json:"created_at"`
	DeletedAt    int64      `json:"deleted_at,omitempty"`
	Reserved     string     `json:"reserved,omitempty"`
	LoginKeyKid  string     `json:"login_key_kid,omitempty"`
	// GatewayID is what a release names this gateway by.
	GatewayID        string `json:"gateway_id"`
	RequireGatewayID bool   `json:"require_gateway_id"`
}

// record is what is stored of a tenant. One in use is never changed, only replaced.
type record struct {
	ID        id.Tenant `json:"tenant_id"`
	DID       string    `json:"did"`
	CreatedAt int64     `json:"created_at"`
	Reserved  string    `json:"reserved,omitempty"`
	// Incarnation is random, and binds tokens to this life of the tenant.
	Incarnation string `json:"incarnation"`
	// LoginKey is the pinned hybrid key, or empty if the DID alone logs in.
	LoginKey   string      `json:"login_key,omitempty"`
	TrustRoots []TrustRoot `json:"trust_roots,omitempty"`
	// RequireGatewayID refuses releases that name no gateway.
	RequireGatewayID bool `json:"is_gateway_id_required,omitempty"`

	Parent       id.Tenant `json:"parent_id,omitzero"`
	SelfManaged  bool      `json:"is_self_managed,omitempty"`
	AuditVisible bool      `json:"is_audit_visible,omitempty"`
	// Barriers counts the times that SelfManaged was turned on.
	Barriers int64 `json:"barriers,omitempty"`

	// SuspendedBy has the depth of each ancestor that has suspended the tenant, or operatorDepth.
	SuspendedBy []int `json:"suspended_by_depth,omitempty"`
	// DeletedAt and Purging cover the tenant's descendants, whose own records need not have them.
	DeletedAt int64 `json:"deleted_at,omitempty"`
	Purging   bool  `json:"is_purging,omitempty"`
	// DeletedBy is the depth of the highest ancestor that has deleted the tenant. It is nil if the tenant
	// itself or the operator did, which no ancestor may undo.
	DeletedBy *int `json:"deleted_by_depth,omitempty"`

	// Overrides are the operator's limits for this tenant, by flag name.
	Overrides map[string]string `json:"limits,omitempty"`
	// Caps are its ancestors' limits for it, by their depth and then by flag name.
	Caps map[int]map[string]string `json:"caps_by_depth,omitempty"`

	limits *limits.Limits
	caps   [limitCount]resolvedCap
}

// Tenant is a tenant that exists. It is safe for concurrent use.
type Tenant struct {
	Data  *storage.Tenant
	Audit *audit.Chains

	registry *Registry
	path     []*Tenant // from the root down to the tenant itself; it never changes
	tree     *tree
	storage  *storage.Quota // of the tenant and its descendants
	record   atomic.Pointer[record]
	epoch    atomic.Uint64 // of storage, when record was read
	revision atomic.Uint64 // changes whenever a token of the tenant's may have been revoked

	allowing sync.Mutex // held from counting what an allowance has left until its use is durable

	attachOnce sync.Once
	attached   any
}

// tree is what a root and its descendants share.
type tree struct {
	queueing sync.Mutex // taken before changing, by all that a token asks for but stops
	changing sync.Mutex // held from the reads that a change to a member rests on until it is durable
}

// ID returns the tenant's ID.
func (t *Tenant) ID() id.Tenant { return t.Data.ID() }

// Root returns the top of the tenant's tree, whose limits cover all of it.
func (t *Tenant) Root() *Tenant { return t.path[0] }

// Depth returns the number of the tenant's ancestors.
func (t *Tenant) Depth() int { return len(t.path) - 1 }

// Parent returns the tenant's parent, or nil for a root.
func (t *Tenant) Parent() *Tenant {
	if t.Depth() == 0 {
		return nil
	}
	return t.path[t.Depth()-1]
}

func (t *Tenant) parentID() *id.Tenant {
	if t.Depth() == 0 {
		return nil
	}
	return new(t.Parent().ID())
}

// Limits returns the gateway's limits, with the operator's changes for this tenant.
func (t *Tenant) Limits() *limits.Limits { return t.record.Load().limits }

// SubtreeBytes returns the stored bytes of the tenant and its descendants.
func (t *Tenant) SubtreeBytes() int64 { return t.storage.Used() }

// Profile describes the tenant.
func (t *Tenant) Profile() Profile {
	rec := t.record.Load()
	p := Profile{ID: rec.ID, DID: rec.DID, Status: t.Status(), Parent: t.parentID(), SelfManaged: rec.SelfManaged,
		AuditVisible: rec.AuditVisible, CreatedAt: rec.CreatedAt, DeletedAt: t.deletedAt(), Reserved: rec.Reserved,
		GatewayID: t.registry.deployment.ID, RequireGatewayID: rec.RequireGatewayID}
	if key, err := hybrid.ParsePublicKey(rec.LoginKey); err == nil {
		p.LoginKeyKid = key.Kid()
	}
	return p
}

// Status returns the tenant's status, which a suspended or deleted ancestor decides too.
func (t *Tenant) Status() Status { return t.status(nil) }

// status is what Status would return if changed were in use.
func (t *Tenant) status(changed *record) Status {
	if t.recordOr(changed).Purging {
		return Purged
	}
	status := Active
	for _, step := range t.path {
		if rec := step.recordOr(changed); rec.DeletedAt != 0 {
			return SoftDeleted
		} else if len(rec.SuspendedBy) > 0 {
			status = Suspended
		}
	}
	return status
}

// deletedAt returns when the tenant was first deleted, by itself or with an ancestor, or 0.
func (t *Tenant) deletedAt() (first int64) {
	for _, step := range t.path {
		if at := step.record.Load().DeletedAt; at != 0 && (first == 0 || at < first) {
			first = at
		}
	}
	return first
}

// recordOr returns changed if it is this tenant's, and otherwise the record in use.
func (t *Tenant) recordOr(changed *record) *record {
	if changed != nil && changed.ID == t.ID() {
		return changed
	}
	return t.record.Load()
}

var inactive = map[Status]error{
	Suspended:   fault.TenantInactive.Errorf("the tenant is suspended"),
	SoftDeleted: fault.TenantInactive.Errorf("the tenant is deleted; its DID can sign up again once it has been purged"),
	Purged:      fault.TenantInactive.Errorf("the tenant is being purged; its DID can sign up again shortly"),
}

// CheckActive returns fault.TenantInactive unless the tenant is served.
func (t *Tenant) CheckActive() error {
	if status := t.Status(); status != Active {
		return inactive[status]
	}
	return nil
}

// IsDefault reports whether this is the gateway's default tenant.
func (t *Tenant) IsDefault() bool { return t.ID() == t.registry.defaultID }

// isBelow reports whether t is a descendant of other, and not other itself.
func (t *Tenant) isBelow(other *Tenant) bool { return slices.Contains(t.path[:t.Depth()], other) }

// Attached returns what create returned on the first call. It lets the layer above keep its own
// state for exactly this life of the tenant, without a second lookup on each request.
func (t *Tenant) Attached(create func(*Tenant) any) any {
	t.attachOnce.Do(func() { t.attached = create(t) })
	return t.attached
}
