package devices

import (
	"encoding/base64"
	"encoding/json"
	"errors"
	"time"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/hybrid"
	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/internal/scope"
	"github.com/tenon-gateway/tenon/internal/token"
	"github.com/tenon-gateway/tenon/runtime/internal/audit"
	"github.com/tenon-gateway/tenon/runtime/internal/tenants"
)

const (
	runtimeLife = 15 * time.Minute
	// assertionLife is how far ahead an assertion may expire, with room for a device's clock.
	assertionLife = 10 * time.Minute
)

// Connect is the scope of a runtime token. Its node claim confines it further.
var Connect = scope.Need{Resource: scope.Devices, Verb: scope.Invoke}

// assertion is the payload that a device signs.
type assertion struct {
	Audience  string    `json:"aud"`
	Tenant    id.Tenant `json:"tid"`
	Node      id.Node   `json:"node"`
	ID        string    `json:"jti"`
	ExpiresAt int64     `json:"exp"`
}

// errStranger says the same of a tenant or device that does not exist as of a wrong key.
var errStranger = fault.Unauthenticated.Errorf("the assertion is not signed by that device, or the device is revoked")

// Login trades an assertion for a runtime token. admit is asked once the device is known to be
// genuine. A refresh is a log-in by a device that still has a token.
func (s *Service) Login(who Identity, compact string, refresh bool, admit func(*tenants.Tenant) error) (tenants.Issued, error) {
	if who.Tenant.IsZero() || who.Node.IsZero() {
		return tenants.Issued{}, fault.BadRequest.Errorf("tenant_id and node_id are required")
	}
	t, err := s.tenants.Get(who.Tenant)
	var a assertion
	if err == nil {
		a, err = s.verify(t, who.Node, compact)
	}
	if errors.Is(err, fault.NotFound) {
		err = errStranger
	}
	if err == nil {
		err = t.CheckActive()
	}
	if err == nil {
		err = admit(t)
	}
	if err != nil {
		return tenants.Issued{}, err
	}
	if refresh {
		return s.issue(t, a, audit.RuntimeTokenRefreshed)
	}
	return s.issue(t, a, audit.RuntimeTokenIssued)
}

func (s *Service) verify(t *tenants.Tenant, node id.Node, compact string) (a assertion, err error) {
	rec, err := find(t, node)
	if err != nil {
		return a, err
	}
	payload, _, err := token.Verify(compact, token.Assertion, func(string) *hybrid.PublicKey {
		key, _ := hybrid.ParsePublicKey(rec.Pub) // a revoked device has none
		return key
	})
	if err != nil {
		return a, errStranger
	}
	now := time.Now()
	switch {
	case json.Unmarshal(payload, &a) != nil || a.Tenant != t.ID() || a.Node != node || a.ID == "" || len(a.ID) > 128:
		err = fault.Unauthenticated.Errorf("the assertion needs the device's tid and node, and a jti of 1 to 128 bytes")
	case !s.tenants.IsOwnURL(a.Audience):
		err = fault.Unauthenticated.Errorf("the assertion's aud must be %s", s.tenants.URL())
	case a.ExpiresAt <= now.Unix() || a.ExpiresAt > now.Add(assertionLife).Unix():
		err = fault.Unauthenticated.Errorf("the assertion's exp must be within the next %s; the gateway's time is %d", assertionLife, now.Unix())
	}
	return a, err
}

func (s *Service) issue(t *tenants.Tenant, a assertion, event audit.Type) (tenants.Issued, error) {
	node, now := a.Node.String(), time.Now()
	defer s.lock(t, node)()
	b := t.Data.NewBatch()
	if rec, err := find(t, a.Node); err != nil {
		return tenants.Issued{}, err
	} else if rec.RevokedAt != 0 {
		return tenants.Issued{}, errStranger
	}
	// The tenant is part of the key, since an import can give a device any node's name.
	used := base64.RawURLEncoding.EncodeToString(s.tenants.DeriveKey("assertion", t.ID().String()+":"+node+":"+a.ID))
	if unused, err := s.tenants.Spend(b, "assertion:"+used, a.ExpiresAt); err != nil {
		return tenants.Issued{}, err
	} else if !unused {
		return tenants.Issued{}, fault.Unauthenticated.Errorf("the assertion has been used: sign one with a new jti")
	}
	claims := token.Claims{Type: token.Runtime, Subject: "device:" + node, Node: node, Minters: []string{node}, Scopes: scope.NewSet(scope.New(t.ID(), Connect))}
	issued, err := s.tenants.Sign(t, &claims, runtimeLife)
	if err != nil {
		return tenants.Issued{}, err
	}
	b.PutJSON(sightings(t), node, now.Unix(), 0)
	t.Audit.Add(b, event, audit.Actor{DID: claims.DID, Subject: claims.Subject}, now,
		audit.Int("expires_at", issued.ExpiresAt), audit.String("jti", issued.ID), audit.String("node", node))
	return issued, b.Commit()
}
