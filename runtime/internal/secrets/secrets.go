// Package secrets keeps tenants' secrets encrypted under a key that is not in the database.
package secrets

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/sha256"
	"time"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/internal/limits"
	"github.com/tenon-gateway/tenon/storage"
)

// MaxSize is the most that a secret may hold.
const MaxSize = 64 * limits.KiB

// Info is all that is ever shown of a secret.
type Info struct {
	Name      string `json:"name"`
	UpdatedAt int64  `json:"updated_at"`
}

type record struct {
	UpdatedAt int64 `json:"updated_at"`
	// Sealed is AES-256-GCM under a key of the tenant's own, bound to the secret's name.
	Sealed []byte `json:"sealed"`
}

// Vault seals and opens secrets.
type Vault struct{ master []byte }

// New returns a vault whose keys derive from master.
func New(master []byte) *Vault { return &Vault{master} }

func table(t *storage.Tenant) storage.Table { return t.CountedTable("secret") }

// cipher cannot fail: every length is fixed.
func (v *Vault) cipher(t *storage.Tenant) cipher.AEAD {
	key, _ := hkdf.Key(sha256.New, v.master, nil, "tenon secrets "+t.ID().String(), 32)
	block, _ := aes.NewCipher(key)
	aead, _ := cipher.NewGCMWithRandomNonce(block)
	return aead
}

// Put adds a secret to b.
func (v *Vault) Put(b *storage.Batch, t *storage.Tenant, name id.Name, value []byte) error {
	if len(value) == 0 {
		return fault.BadRequest.Errorf("the secret is empty: send its value as the body")
	}
	if err := t.Room(int64(len(value))); err != nil {
		return err
	}
	b.PutJSON(table(t), name.String(), record{time.Now().Unix(), v.cipher(t).Seal(nil, nil, value, []byte(name.String()))}, 0)
	return nil
}

func find(t *storage.Tenant, name id.Name) (rec record, err error) {
	found, err := table(t).GetJSON(name.String(), &rec)
	if err == nil && !found {
		err = fault.NotFound.Errorf("there is no secret named %q", name)
	}
	return rec, err
}

// Get returns a secret, or fault.NotFound.
func (v *Vault) Get(t *storage.Tenant, name id.Name) ([]byte, error) {
	rec, err := find(t, name)
	if err != nil {
		return nil, err
	}
	value, err := v.cipher(t).Open(nil, nil, rec.Sealed, []byte(name.String()))
	if err != nil {
		return nil, fault.Unavailable.Errorf("secret %s was stored under another key of the gateway: set it again", name)
	}
	return value, nil
}

// Delete adds the removal of a secret to b, or returns fault.NotFound.
func (v *Vault) Delete(b *storage.Batch, t *storage.Tenant, name id.Name) error {
	_, err := find(t, name)
	b.Delete(table(t), name.String())
	return err
}

// List describes up to limit of a tenant's secrets, by name.
func List(t *storage.Tenant, after string, limit int) ([]Info, error) {
	stored, err := table(t).List("", after, limit)
	list := make([]Info, len(stored))
	for i := 0; err == nil && i < len(stored); i++ {
		var rec record
		err = stored[i].Decode(&rec)
		list[i] = Info{stored[i].Key, rec.UpdatedAt}
	}
	return list, err
}
