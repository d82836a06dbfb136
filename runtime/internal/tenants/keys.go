package tenants

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/hybrid"
	"github.com/tenon-gateway/tenon/internal/token"
	"github.com/tenon-gateway/tenon/storage"
)

const (
	// deploymentInStore is the whole key of the deployment's record.
	deploymentInStore = "sys:gateway:" + deploymentKey
	// handoverSeconds is how long other members may sign with a key after it has been replaced.
	handoverSeconds = 15
)

// Cluster is what changing the gateway's keys needs of a cluster.
type Cluster interface {
	// Decide is that of storage.Cluster.
	Decide(choose func() ([]storage.Write, error)) error
	// CheckFollowKeys fails if a running member would not notice a change of keys.
	CheckFollowKeys() error
	// AwaitControl returns once no member serves without the gateway records that this one has.
	AwaitControl() error
}

// keyState is the stored keys, as the authority has them.
type keyState struct {
	changing sync.Mutex // held through a rotation or a retirement
	loading  sync.Mutex
	inUse    atomic.Pointer[keyList]
	stale    atomic.Bool // they may have changed, and could not be read
}

// GatewayKey describes one of the keys that the gateway has had.
type GatewayKey struct {
	Kid        string `json:"kid"`
	Thumbprint string `json:"thumbprint"`
	// State is "signing", "verifying" or "retired".
	State     string `json:"state"`
	RetiredAt int64  `json:"retired_at,omitempty"`
}

// Keys returns the gateway's keys, oldest first.
func (r *Registry) Keys() (all []GatewayKey) {
	keys := *r.keys.inUse.Load()
	for _, k := range keys {
		described := GatewayKey{k.Kid, r.authority.PublicKey(k.Kid).Kid(), "verifying", k.RetiredAt}
		if k.RetiredAt != 0 {
			described.State = "retired"
		} else if k.Kid == keys.signer().Kid {
			described.State = "signing"
		}
		all = append(all, described)
	}
	return all
}

// IsKeyFileRetired reports whether the operator's key file holds a retired key. The key that signs is
// then derived from it.
func (r *Registry) IsKeyFileRetired() bool {
	file := r.config.SigningKey
	return file != nil && r.keys.inUse.Load().hasRetired(file.Public().String())
}

// openKeys makes the first key, or changes to the operator's new key file.
func (r *Registry) openKeys() error {
	file := r.config.SigningKey
	canSign := func(keys keyList) bool { return len(keys) > 0 && keys.signer().private(file) != nil }
	if canSign(r.deployment.Keys) {
		return r.loadKeys()
	}
	return r.editKeys(func(keys *keyList) error {
		switch {
		case canSign(*keys): // another member has changed to the same file
			return nil
		case file == nil && len(*keys) == 0:
			return keys.activate(keys.add(newSigningKey(nil), r.config.Now().Unix()))
		case file == nil:
			return errors.New("this data directory was set up with --signing-key: pass that file")
		case keys.hasRetired(file.Public().String()):
			return errors.New("the key in --signing-key has been retired: pass the file that replaced it, or a new one with --rotate-signing-key")
		case len(*keys) > 0 && !r.config.RotateSigningKey:
			return errors.New("--signing-key is not the key that this data directory was set up with: to change to it, add --rotate-signing-key")
		}
		return keys.activate(keys.add(signingKey{Pub: file.Public().String()}, r.config.Now().Unix()))
	})
}

// RotateKey has a new key sign from now on, and returns its kid. Earlier keys still verify.
func (r *Registry) RotateKey() (string, error) {
	r.keys.changing.Lock()
	defer r.keys.changing.Unlock()
	return r.rotate(func(keyList) error { return nil })
}

// RetireKey ends every token that a key has signed or will sign. With rotate, a new key takes over in the
// same commit, so that a thief has no moment in which to trade an old token for a new one.
func (r *Registry) RetireKey(kid string, rotate bool) error {
	r.keys.changing.Lock()
	defer r.keys.changing.Unlock()
	if err := r.store.Sync(); err != nil {
		return err
	}
	keys := *r.keys.inUse.Load()
	i, err := keys.find(kid)
	if err != nil {
		return err
	}
	if !rotate || keys[i].RetiredAt != 0 {
		return r.publishKeys(func(keys *keyList) error { return keys.retire(kid, r.config.Now().Unix()) })
	}
	_, err = r.rotate(func(keys keyList) error {
		at := r.config.Now().Unix()
		if r.config.Cluster != nil {
			at += handoverSeconds // or a checkpoint that one of them signs meanwhile would count as forged
		}
		return keys.retire(kid, at)
	})
	return err
}

// rotate applies also in the commit from which the new key signs.
func (r *Registry) rotate(also func(keyList) error) (kid string, err error) {
	file := r.config.SigningKey
	if file != nil && r.config.Cluster == nil {
		return "", fault.Conflict.Errorf("the gateway signs with a key file: restart it with a new --signing-key and --rotate-signing-key")
	}
	key := newSigningKey(file)
	add := func(keys *keyList) error {
		if keys.signer().private(file) == nil {
			return fault.Conflict.Errorf("the cluster has changed to another --signing-key: restart this member with that file")
		}
		kid = keys.add(key, r.config.Now().Unix())
		return nil
	}
	activate := func(keys *keyList) error {
		if err := keys.activate(kid); err != nil {
			return err
		}
		return also(*keys)
	}
	if r.config.Cluster == nil {
		err = r.editKeys(func(keys *keyList) error { return errors.Join(add(keys), activate(keys)) })
	} else if err = r.publishKeys(add); err == nil {
		err = r.publishKeys(activate)
	}
	return kid, err
}

// publishKeys is editKeys that returns once the change holds on every member.
func (r *Registry) publishKeys(edit func(*keyList) error) error {
	cluster := r.config.Cluster
	if cluster == nil {
		return r.editKeys(edit)
	}
	if err := cluster.CheckFollowKeys(); err != nil {
		return err
	}
	if err := r.editKeys(edit); err != nil {
		return err
	}
	return cluster.AwaitControl()
}

// editKeys commits what edit does to the stored keys, and puts them in use. In a cluster any member may
// be doing the same, so edit may be called again on newer keys.
func (r *Registry) editKeys(edit func(*keyList) error) (err error) {
	table := r.store.System("gateway")
	var refusal error
	edited := func() (value []byte, err error) {
		d := deployment{ID: r.deployment.ID, Secret: bytes.Clone(r.deployment.Secret)}
		if _, refusal = table.GetJSON(deploymentKey, &d); refusal == nil {
			refusal = edit(&d.Keys)
		}
		if refusal != nil {
			return nil, refusal
		}
		return json.Marshal(d)
	}
	if cluster := r.config.Cluster; cluster != nil {
		err = cluster.Decide(func() ([]storage.Write, error) {
			value, err := edited()
			return []storage.Write{{Key: deploymentInStore, Value: value}}, err
		})
		if err != nil && refusal == nil {
			err = fault.Unavailable.Wrap(err, "the cluster did not confirm the change of keys")
		}
	} else {
		b := r.store.NewBatch()
		var value []byte
		if value, err = edited(); err == nil {
			b.Put(table, deploymentKey, value, 0)
			err = b.Commit()
		}
	}
	if refusal != nil {
		return refusal
	}
	if err != nil {
		r.keys.stale.Store(true) // it may be durable all the same
		return err
	}
	return r.loadKeys()
}

// loadKeys gives the stored keys to the authority. Until that has succeeded, no token passes.
func (r *Registry) loadKeys() (err error) {
	r.keys.loading.Lock()
	defer r.keys.loading.Unlock()
	defer func() { r.keys.stale.Store(err != nil) }()
	var d deployment
	if found, err := r.store.System("gateway").GetJSON(deploymentKey, &d); !found || err != nil {
		return fault.Unavailable.Wrap(err, "the gateway's keys could not be read")
	}
	same := func(a, b signingKey) bool {
		return a.Pub == b.Pub && a.Pending == b.Pending && a.RetiredAt == b.RetiredAt
	}
	if old := r.keys.inUse.Load(); old != nil && slices.EqualFunc(*old, d.Keys, same) {
		return nil // and the verified tokens stay in the cache
	}
	keys := make([]token.Key, len(d.Keys))
	for i, k := range d.Keys {
		keys[i] = token.Key{ID: k.Kid, RetiredAt: k.RetiredAt}
		if keys[i].Public, err = hybrid.ParsePublicKey(k.Pub); err != nil {
			return fmt.Errorf("stored key %s: %w", k.Kid, err)
		}
		if !k.Pending {
			keys[i].Private = k.private(r.config.SigningKey)
		}
	}
	r.authority.SetKeys(keys)
	r.keys.inUse.Store(&d.Keys)
	return nil
}

// freshenKeys fails while the keys in use may be out of date.
func (r *Registry) freshenKeys() error {
	if !r.keys.stale.Load() {
		return nil
	}
	return r.loadKeys()
}

// isKeyRetired reports whether the key that a grant names has been retired. One that names none was
// signed by a key with no CreatedAt.
func (r *Registry) isKeyRetired(kid string) bool {
	if kid != "" {
		return r.authority.IsRetired(kid)
	}
	keys := *r.keys.inUse.Load()
	return keys[0].CreatedAt == 0 && !slices.ContainsFunc(keys, func(k signingKey) bool { return k.CreatedAt == 0 && k.RetiredAt == 0 })
}
