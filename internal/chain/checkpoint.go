package chain

import (
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/internal/token"
)

// Kind says what a checkpoint marks. It is signed, so that an old head cannot pass for an anchor
// and excuse the rows before it.
type Kind string

// The kinds.
const (
	Head   Kind = "head"   // the last row of the log
	Anchor Kind = "anchor" // the last row that has expired
)

// Checkpoint is what a gateway signs about one row of a chain.
type Checkpoint struct {
	Kind   Kind      `json:"kind"`
	Tenant id.Tenant `json:"tenant_id"`
	// Origin is the hash of the first row of the tenant's admin log. It tells apart the lives of a
	// tenant that was purged and signed up again, and tenants of one DID on different gateways.
	Origin string `json:"origin"`
	Log    string `json:"log"`
	// Seq is 0, and Hash is Genesis, for a log that has never had a row.
	Seq      int64  `json:"seq"`
	Hash     string `json:"hash"`
	SignedAt int64  `json:"signed_at"`
	// RegionKeyID is reserved, and always null.
	RegionKeyID *string `json:"region_key_id"`
}

// Proof is the signed ends of a log, each a compact JWS of a Checkpoint.
type Proof struct {
	Log        string `json:"log"`
	Checkpoint string `json:"checkpoint"`
	// Anchor is empty until rows have expired.
	Anchor string `json:"anchor,omitempty"`
}

// Span is a Proof whose signatures are good: the rows after From and up to To must be present.
type Span struct {
	From, To Checkpoint
	// Kids names the keys that signed: the checkpoint's, and then the anchor's if that is another.
	Kids []string
}

// Open checks the signatures, and that both are about this log of one tenant.
func (p Proof) Open(keys Keys) (Span, error) {
	to, kid, err := openCheckpoint(p.Checkpoint, Head, p.Log, keys)
	if err != nil {
		return Span{}, fmt.Errorf("its checkpoint is refused: %w", err)
	}
	s := Span{From: Checkpoint{Hash: Genesis}, To: to, Kids: []string{kid}}
	if p.Anchor == "" {
		return s, nil
	}
	if s.From, kid, err = openCheckpoint(p.Anchor, Anchor, p.Log, keys); err != nil {
		return Span{}, fmt.Errorf("its anchor is refused: %w", err)
	}
	if kid != s.Kids[0] {
		s.Kids = append(s.Kids, kid)
	}
	if err := s.From.SameLife(to); err != nil {
		return Span{}, fmt.Errorf("its anchor is refused: %w", err)
	}
	if s.From.Seq > to.Seq || s.From.Seq == to.Seq && s.From.Hash != to.Hash {
		return Span{}, fmt.Errorf("its anchor, at row %d, does not lead to its checkpoint, at row %d", s.From.Seq, to.Seq)
	}
	return s, nil
}

func openCheckpoint(compact string, kind Kind, log string, keys Keys) (c Checkpoint, kid string, err error) {
	payload, kid, err := token.Verify(compact, token.Checkpoint, keys.lookup)
	switch {
	case err != nil:
	case json.Unmarshal(payload, &c) != nil || c.Tenant.IsZero() || c.Seq < 0 || !isHash(c.Hash) || !isHash(c.Origin):
		err = errors.New("its payload is malformed")
	case c.Kind != kind:
		err = fmt.Errorf("it was signed as %.20q, not as %q", c.Kind, kind)
	case c.Log != log:
		err = fmt.Errorf("it was signed for the log %.40q", c.Log)
	}
	return c, kid, err
}

func isHash(s string) bool {
	_, err := hex.DecodeString(s)
	return err == nil && len(s) == len(Genesis)
}

// SameLife returns an error unless c is about the same life of the same tenant as other.
func (c Checkpoint) SameLife(other Checkpoint) error {
	if c.Tenant != other.Tenant {
		return fmt.Errorf("it belongs to tenant %s, not %s", c.Tenant, other.Tenant)
	}
	if c.Origin != other.Origin {
		return fmt.Errorf("it belongs to another sign-up of tenant %s", c.Tenant)
	}
	return nil
}
