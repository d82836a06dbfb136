package chain

import (
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/tenon-gateway/tenon/internal/hybrid"
	"github.com/tenon-gateway/tenon/internal/text"
	"github.com/tenon-gateway/tenon/internal/token"
)

// MaxJWKS is the most bytes that a key set may have.
const MaxJWKS = 4 << 20

// Keys is the public keys that a check trusts, by kid.
type Keys map[string]*hybrid.PublicKey

func (k Keys) lookup(kid string) *hybrid.PublicKey { return k[kid] }

// ParseKeys reads a JSON Web Key Set, passing over keys of other algorithms.
func ParseKeys(jwks []byte) (Keys, error) {
	if len(jwks) > MaxJWKS {
		return nil, fmt.Errorf("not a JWKS: it is over %d MiB", MaxJWKS>>20)
	}
	jwks, err := text.Decode(jwks)
	if err == nil {
		err = text.CheckJSON(jwks, 8)
	}
	if err != nil {
		return nil, fmt.Errorf("not a JWKS: %w", err)
	}
	var set struct{ Keys []hybrid.JWK }
	if json.Unmarshal(jwks, &set) != nil {
		return nil, errors.New(`not a JWKS: want {"keys":[…]}`)
	}
	keys := Keys{}
	for _, jwk := range set.Keys {
		if jwk.Alg != hybrid.Alg {
			continue
		}
		if keys[jwk.Kid] != nil {
			return nil, fmt.Errorf("the JWKS has two keys named %.64q", jwk.Kid)
		}
		if keys[jwk.Kid], err = hybrid.ParsePublicKey(jwk.Pub); err != nil {
			return nil, fmt.Errorf("key %.64q of the JWKS: %w", jwk.Kid, err)
		}
	}
	if len(keys) == 0 {
		return nil, fmt.Errorf(`not a gateway's JWKS: it has no %s key under "keys"`, hybrid.Alg)
	}
	return keys, nil
}

// Retirements is when the gateway retired some of its keys, in Unix seconds by kid.
type Retirements map[string]int64

// ParseRetirements reads them from a key set that ParseKeys accepts.
func ParseRetirements(jwks []byte) (Retirements, error) {
	var set struct{ Keys []token.PublishedKey }
	jwks, err := text.Decode(jwks)
	if err != nil || json.Unmarshal(jwks, &set) != nil {
		return nil, errors.New("not a JWKS: retired_at must be a whole number of seconds")
	}
	retired := Retirements{}
	for _, k := range set.Keys {
		if k.Alg == hybrid.Alg && k.RetiredAt != 0 {
			retired[k.Kid] = k.RetiredAt
		}
	}
	return retired, nil
}

// Check refuses a span with an end that a key signed after its retirement. It cannot tell that from
// one whose signer gave an earlier date.
func (r Retirements) Check(s Span) error {
	check := func(what string, c Checkpoint, kid string) error {
		if at := r[kid]; at != 0 && c.SignedAt > at {
			return fmt.Errorf("its %s is refused: key %.64q signed it after its retirement at %s", what, kid, time.Unix(at, 0).UTC().Format(time.RFC3339))
		}
		return nil
	}
	return errors.Join(check("checkpoint", s.To, s.Kids[0]), check("anchor", s.From, s.Kids[len(s.Kids)-1]))
}
