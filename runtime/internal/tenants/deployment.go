package tenants

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"

	"github.com/tenon-gateway/tenon/internal/hybrid"
	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/internal/token"
	"github.com/tenon-gateway/tenon/runtime/internal/audit"
	"github.com/tenon-gateway/tenon/storage"
)

// Keys of the table "gateway".
const (
	deploymentKey    = "deployment"
	defaultTenantKey = "default_tenant"
)

// deployment is the gateway's own identity and secrets.
type deployment struct {
	// ID is the audience of every token, and what a release names the gateway by.
	ID string `json:"id"`
	// Secret is what DeriveKey derives from.
	Secret []byte  `json:"secret"`
	Keys   keyList `json:"keys"`
}

// DeriveKey returns 32 secret bytes that only this deployment can compute for purpose and text.
func (r *Registry) DeriveKey(purpose, text string) []byte {
	mac := hmac.New(sha256.New, r.deployment.Secret)
	mac.Write([]byte(purpose + "\x00" + text))
	return mac.Sum(nil)
}

func (r *Registry) openDeployment() error {
	found, err := r.store.System("gateway").GetJSON(deploymentKey, &r.deployment)
	if err != nil {
		return err
	}
	if !found {
		r.deployment = deployment{ID: rand.Text(), Secret: []byte(rand.Text() + rand.Text())}
	}
	r.authority = token.NewAuthority(r.config.PublicURL, r.deployment.ID, nil)
	return r.openKeys()
}

// openDefault settles whom "default" stands for. It is stored, so that an operator who takes the
// key off the machine does not find an empty tenant under that name.
func (r *Registry) openDefault() error {
	table := r.store.System("gateway")
	exists, err := table.GetJSON(defaultTenantKey, &r.defaultID)
	if err != nil {
		return err
	}
	subject, key, err := r.config.DefaultTenant(exists)
	if err != nil || subject.IsZero() || subject.Tenant() == r.defaultID {
		return err
	}
	r.defaultID = subject.Tenant()
	b := r.store.NewBatch()
	b.PutJSON(table, defaultTenantKey, r.defaultID, 0)
	return r.ensure(b, &record{DID: subject.String()}, key)
}

// ensure commits b, with a root of the gateway's own making unless that exists.
func (r *Registry) ensure(b *storage.Batch, rec *record, key *hybrid.PublicKey) error {
	t, err := r.find(id.TenantOf(rec.DID))
	if err != nil {
		return err
	}
	if t == nil {
		r.create(b, rec, key, nil, audit.Actor{DID: audit.Gateway})
	}
	return b.Commit()
}

// DefaultID returns the ID that "default" stands for in a path.
func (r *Registry) DefaultID() id.Tenant { return r.defaultID }
