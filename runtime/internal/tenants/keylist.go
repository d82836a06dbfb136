package tenants

import (
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"slices"
	"strconv"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/hybrid"
)

// keyList is all the keys that the gateway has had, oldest first.
type keyList []signingKey

// signingKey has neither Seed nor Salt if the operator keeps it in a file, or a later key signs.
type signingKey struct {
	Kid  string `json:"kid"`
	Pub  string `json:"pub"`
	Seed []byte `json:"seed,omitempty"`
	// Salt gives the key together with the operator's key file. So a cluster's members can all change to a
	// new key, though neither their log nor a backup holds it, and the file alone does not yield it.
	Salt []byte `json:"salt,omitempty"`
	// Pending keeps a key from signing until every member verifies with it.
	Pending bool `json:"is_pending,omitempty"`
	// CreatedAt is 0 for a key whose tokens' grants may not name it.
	CreatedAt int64 `json:"created_at,omitempty"`
	RetiredAt int64 `json:"retired_at,omitempty"`
}

// newSigningKey returns a new key, which is derived from file if there is one.
func newSigningKey(file *hybrid.PrivateKey) signingKey {
	if file == nil {
		key := hybrid.GenerateKey()
		return signingKey{Pub: key.Public().String(), Seed: key.Seed()}
	}
	salt := []byte(rand.Text() + rand.Text())
	return signingKey{Pub: deriveSigningKey(file, salt).Public().String(), Salt: salt}
}

// deriveSigningKey cannot fail: every length is fixed.
func deriveSigningKey(file *hybrid.PrivateKey, salt []byte) *hybrid.PrivateKey {
	seed, _ := hkdf.Key(sha256.New, file.Seed(), salt, "tenon signing key", len(file.Seed()))
	key, _ := hybrid.NewKeyFromSeed(seed)
	return key
}

// private returns the private half, or nil if it cannot be had with this key file, or with none.
func (k signingKey) private(file *hybrid.PrivateKey) *hybrid.PrivateKey {
	key := file
	if file == nil {
		key, _ = hybrid.NewKeyFromSeed(k.Seed)
	} else if k.Salt != nil {
		key = deriveSigningKey(file, k.Salt)
	}
	if key == nil || key.Public().String() != k.Pub {
		return nil
	}
	return key
}

// signer returns the key that signs. The list must not be empty.
func (l keyList) signer() signingKey {
	for _, k := range slices.Backward(l) {
		if !k.Pending {
			return k
		}
	}
	return l[0]
}

func (l keyList) find(kid string) (int, error) {
	i := slices.IndexFunc(l, func(k signingKey) bool { return k.Kid == kid })
	if i < 0 {
		return 0, fault.NotFound.Errorf("the gateway has no key %.64q", kid)
	}
	return i, nil
}

func (l keyList) hasRetired(pub string) bool {
	return slices.ContainsFunc(l, func(k signingKey) bool { return k.Pub == pub && k.RetiredAt != 0 })
}

// add appends a pending key, and returns its kid.
func (l *keyList) add(k signingKey, now int64) string {
	k.Kid, k.Pending, k.CreatedAt = "gw-sig-"+strconv.Itoa(len(*l)+1), true, now
	*l = append(*l, k)
	return k.Kid
}

// activate has a key sign, unless a later one does. Of the earlier ones only the public halves are kept.
func (l keyList) activate(kid string) error {
	at, err := l.find(kid)
	if err != nil {
		return err
	}
	if l[at].RetiredAt != 0 {
		return fault.Conflict.Errorf("the new key %s has been retired meanwhile", kid)
	}
	for i := range at {
		l[i].Seed, l[i].Salt, l[i].Pending = nil, nil, false
	}
	l[at].Pending = false
	return nil
}

// retire covers each kid that the same key has had, since its holder could sign as any of them.
func (l keyList) retire(kid string, at int64) error {
	found, err := l.find(kid)
	if err != nil {
		return err
	}
	if signer := l.signer(); signer.Pub == l[found].Pub {
		return fault.Conflict.Errorf("the gateway still signs with that key (%s): rotate to another first", signer.Kid)
	}
	for i, k := range l {
		if k.Pub == l[found].Pub && k.RetiredAt == 0 {
			l[i].RetiredAt, l[i].Seed, l[i].Salt = at, nil, nil
		}
	}
	return nil
}
