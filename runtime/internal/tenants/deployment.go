package tenants

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"strconv"

	"github.com/tenon-gateway/tenon/internal/fault"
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
	Secret []byte       `json:"secret"`
	Keys   []signingKey `json:"keys"`
}

type signingKey struct {
	Kid string `json:"kid"`
	Pub string `json:"pub"`
	// Seed is empty for a key that the operator keeps in a file.
	Seed []byte `json:"seed,omitempty"`
}

// DeriveKey returns 32 secret bytes that only this deployment can compute for purpose and text.
func (r *Registry) DeriveKey(purpose, text string) []byte {
	mac := hmac.New(sha256.New, r.deployment.Secret)
	mac.Write([]byte(purpose + "\x00" + text))
	return mac.Sum(nil)
}

func (r *Registry) openDeployment() error {
	d, key := &r.deployment, r.config.SigningKey
	found, err := r.store.System("gateway").GetJSON(deploymentKey, d)
	if err != nil {
		return err
	}
	if !found {
		*d = deployment{ID: rand.Text(), Secret: []byte(rand.Text() + rand.Text())}
	}
	r.authority = token.NewAuthority(r.config.PublicURL, d.ID, nil)
	if !found {
		return r.addKey(key)
	}
	current := d.Keys[len(d.Keys)-1]
	switch {
	case key == nil:
		if key, err = hybrid.NewKeyFromSeed(current.Seed); err != nil {
			return errors.New("this data directory was set up with --signing-key: pass that file")
		}
	case key.Public().String() == current.Pub:
	case r.config.RotateSigningKey:
		return r.addKey(key)
	default:
		return errors.New("--signing-key is not the key that this data directory was set up with: to change to it, add --rotate-signing-key")
	}
	return r.useKeys(key)
}

// RotateKey has a new key sign from now on, and returns its kid. Earlier keys still verify.
func (r *Registry) RotateKey() (string, error) {
	if r.config.SigningKey != nil {
		return "", fault.Conflict.Errorf("the gateway signs with a key file: restart it with a new --signing-key and --rotate-signing-key")
	}
	r.rotating.Lock()
	defer r.rotating.Unlock()
	err := r.addKey(nil)
	return r.deployment.Keys[len(r.deployment.Keys)-1].Kid, err
}

// addKey makes key, or else a new one that it stores, the signing key. Of the earlier ones only
// the public halves are kept.
func (r *Registry) addKey(key *hybrid.PrivateKey) error {
	d, b := r.deployment, r.store.NewBatch()
	added := signingKey{Kid: "gw-sig-" + strconv.Itoa(len(d.Keys)+1)}
	if key == nil {
		key = hybrid.GenerateKey()
		added.Seed = key.Seed()
	}
	added.Pub, d.Keys = key.Public().String(), nil
	for _, old := range r.deployment.Keys {
		d.Keys = append(d.Keys, signingKey{Kid: old.Kid, Pub: old.Pub})
	}
	d.Keys = append(d.Keys, added)
	b.PutJSON(r.store.System("gateway"), deploymentKey, d, 0)
	if err := b.Commit(); err != nil {
		return err
	}
	r.deployment.Keys = d.Keys
	return r.useKeys(key)
}

func (r *Registry) useKeys(current *hybrid.PrivateKey) (err error) {
	keys := make([]token.Key, len(r.deployment.Keys))
	for i, k := range r.deployment.Keys {
		keys[i].ID = k.Kid
		if keys[i].Public, err = hybrid.ParsePublicKey(k.Pub); err != nil {
			return fmt.Errorf("stored key %s: %w", k.Kid, err)
		}
	}
	keys[len(keys)-1].Private = current
	r.authority.SetKeys(keys)
	return nil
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
