package tenants

import (
	"slices"
	"time"

	"github.com/tenon-gateway/tenon/internal/did"
	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/hybrid"
	"github.com/tenon-gateway/tenon/runtime/internal/audit"
	"github.com/tenon-gateway/tenon/storage"
)

const (
	maxTrustRoots = 32
	// freshFor is how long after init its token may change keys.
	freshFor = 5 * time.Minute
)

// TrustRoot is a key whose releases a tenant runs.
type TrustRoot struct {
	Kid     string `json:"kid"`
	Pub     string `json:"pub"`
	AddedAt int64  `json:"added_at"`
}

func (rec *record) findRoot(kid string) int {
	return slices.IndexFunc(rec.TrustRoots, func(r TrustRoot) bool { return r.Kid == kid })
}

// TrustRoots returns the tenant's trust roots, oldest first.
func (t *Tenant) TrustRoots() []TrustRoot {
	return append([]TrustRoot{}, t.record.Load().TrustRoots...)
}

// TrustRoot returns the trusted key with this thumbprint, or nil.
func (t *Tenant) TrustRoot(kid string) *hybrid.PublicKey {
	rec := t.record.Load()
	i := rec.findRoot(kid)
	if i < 0 {
		return nil
	}
	key, _ := hybrid.ParsePublicKey(rec.TrustRoots[i].Pub) // a damaged key is not trusted
	return key
}

// CheckReleaseGateway returns fault.UntrustedRelease unless the tenant accepts a release that names
// this gateway ID, or none if it is empty.
func (t *Tenant) CheckReleaseGateway(named string) error {
	switch own := t.registry.deployment.ID; {
	case named == "" && t.record.Load().RequireGatewayID:
		return fault.UntrustedRelease.Errorf("the release has no gateway_id, which this tenant requires: this gateway's is %s", own)
	case named != "" && named != own:
		return fault.UntrustedRelease.Errorf("the release is for another gateway, %.64q: this gateway's ID is %s", named, own)
	}
	return nil
}

// requireFresh keeps a leaked or minted token from becoming a lasting key.
func (r *Registry) requireFresh(c Caller) error { return r.RequireFresh(c, "changing keys") }

// RequireFresh returns fault.ScopeDenied, naming the act, unless the tenant itself has just logged in.
func (r *Registry) RequireFresh(c Caller, act string) error {
	if len(c.Claims.Minters) > 0 || r.config.Now().Sub(time.Unix(c.Claims.IssuedAt, 0)) >= freshFor {
		return fault.ScopeDenied.Errorf("%s needs a token straight from init, under %s old: log in again", act, freshFor)
	}
	return nil
}

// offeredKey parses a key that a fresh caller wants to rely on.
func (r *Registry) offeredKey(c Caller, pub string) (*hybrid.PublicKey, error) {
	if err := r.requireFresh(c); err != nil {
		return nil, err
	}
	key, err := hybrid.ParsePublicKey(pub)
	if err != nil {
		return nil, fault.BadRequest.Errorf("pub: %v", err)
	}
	if subject, err := did.Parse(c.Claims.DID); err == nil && subject.HasKey(key.Ed25519()) {
		return nil, fault.BadRequest.Errorf("pub: its Ed25519 half must not be the DID's own key")
	}
	return key, nil
}

// AddTrustRoot makes the caller's tenant trust a key. Adding one twice changes nothing.
func (r *Registry) AddTrustRoot(c Caller, pub string) (TrustRoot, error) {
	key, err := r.offeredKey(c, pub)
	if err != nil {
		return TrustRoot{}, err
	}
	now := r.config.Now()
	root := TrustRoot{key.Kid(), key.String(), now.Unix()}
	err = r.changeAs(c, c.Tenant, false, func(rec *record, b *storage.Batch) error {
		if i := rec.findRoot(root.Kid); i >= 0 {
			root = rec.TrustRoots[i]
			return errUnchanged
		}
		if len(rec.TrustRoots) >= maxTrustRoots {
			return fault.QuotaExceeded.Errorf("a tenant may have %d trust roots", maxTrustRoots)
		}
		rec.TrustRoots = append(slices.Clip(rec.TrustRoots), root)
		c.Tenant.Audit.Add(b, audit.TrustRootAdded, c.Actor(), now, audit.String("kid", root.Kid))
		return nil
	})
	return root, err
}

// RemoveTrustRoot ends the caller's trust in a key. The log-in key stays pinned.
func (r *Registry) RemoveTrustRoot(c Caller, kid string) error {
	if err := r.requireFresh(c); err != nil {
		return err
	}
	return r.changeAs(c, c.Tenant, true, func(rec *record, b *storage.Batch) error {
		i := rec.findRoot(kid)
		if i < 0 {
			return fault.NotFound.Errorf("there is no trust root %.60q", kid)
		}
		rec.TrustRoots = slices.Delete(slices.Clone(rec.TrustRoots), i, i+1)
		c.Tenant.Audit.Add(b, audit.TrustRootRemoved, c.Actor(), r.config.Now(), audit.String("kid", kid))
		return nil
	})
}

// SetLoginKey pins another hybrid key for the caller's log-ins.
func (r *Registry) SetLoginKey(c Caller, pub string) error {
	key, err := r.offeredKey(c, pub)
	if err != nil {
		return err
	}
	return r.changeAs(c, c.Tenant, false, func(rec *record, b *storage.Batch) error {
		rec.LoginKey = key.String()
		c.Tenant.Audit.Add(b, audit.LoginKeyChanged, c.Actor(), r.config.Now(), audit.String("kid", key.Kid()))
		return nil
	})
}
