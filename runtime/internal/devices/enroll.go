package devices

import (
	"time"
	"unicode/utf8"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/hybrid"
	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/internal/token"
	"github.com/tenon-gateway/tenon/runtime/internal/audit"
	"github.com/tenon-gateway/tenon/runtime/internal/tenants"
)

const (
	enrollLife = time.Hour
	maxName    = 256
)

// IssueEnrollToken returns a token with which one device can enroll.
func (s *Service) IssueEnrollToken(c tenants.Caller) (tenants.Issued, error) {
	return s.tenants.IssueTicket(c, token.Enroll, audit.EnrollTokenIssued, enrollLife)
}

// Enrollment is a device's request to enroll.
type Enrollment struct {
	Token     string `json:"enroll_token"`
	HybridKey string `json:"hybrid_key"`
	// Signature is by that key, over the text of the token.
	Signature string `json:"signature"`
	Name      string `json:"name"`
}

// Identity names an enrolled device.
type Identity struct {
	Tenant id.Tenant `json:"tenant_id"`
	Node   id.Node   `json:"node_id"`
}

// Enroll spends an enroll token, and gives the device a node.
func (s *Service) Enroll(e Enrollment) (Identity, error) {
	now := time.Now()
	c, err := s.tenants.Authenticate([]byte(e.Token), now, token.Enroll)
	if err != nil {
		return Identity{}, err
	}
	if len(e.Name) > maxName || !utf8.ValidString(e.Name) {
		return Identity{}, fault.BadRequest.Errorf("name may have %d bytes of UTF-8", maxName)
	}
	key, err := hybrid.ParsePublicKey(e.HybridKey)
	if err != nil {
		return Identity{}, fault.BadRequest.Errorf("hybrid_key: %v", err)
	}
	if signature, err := hybrid.DecodeBase64(e.Signature); err != nil || !key.Verify([]byte(e.Token), signature) {
		return Identity{}, fault.Unauthenticated.Errorf("signature must be by hybrid_key, over the text of enroll_token")
	}
	t := c.Tenant
	if err := t.Data.Room(int64(len(e.HybridKey))); err != nil {
		return Identity{}, err
	}
	defer s.lock(t, c.Claims.ID)()
	b := c.NewBatch()
	if unused, err := s.tenants.Spend(b, "enroll:"+c.Claims.ID, c.Claims.ExpiresAt); err != nil {
		return Identity{}, err
	} else if !unused {
		return Identity{}, fault.Unauthenticated.Errorf("the enroll token has been used")
	}
	node, _ := id.ParseNode(id.NewULID(now).String()) // a ULID is a valid name
	b.PutJSON(records(t), node.String(), record{Device{Node: node, Name: e.Name, Kid: key.Kid(), EnrolledAt: now.Unix()}, key.String()}, 0)
	t.Audit.Add(b, audit.DeviceEnrolled, c.Actor(), now, audit.String("jti", c.Claims.ID), audit.String("kid", key.Kid()), audit.String("node", node.String()))
	return Identity{t.ID(), node}, b.Commit()
}
