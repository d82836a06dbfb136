// Package token signs and verifies compact JWS with the hybrid signature, and holds the Authority
// that issues a gateway's bearer tokens.
package token

import (
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/tenon-gateway/tenon/internal/hybrid"
)

// Type is the typ of a JWS header. It is signed, so one type never passes as another.
type Type string

// The types.
const (
	Access  Type = "tenon-access"
	Runtime Type = "tenon-runtime"
	Enroll  Type = "tenon-enroll"
	Invite  Type = "tenon-invite"
	Release Type = "tenon-release"
	// LoginCode is the ticket behind a log-in code. It never leaves the gateway.
	LoginCode Type = "tenon-login-code"
	// Assertion is a device's own statement that it wants a token.
	Assertion Type = "tenon-assertion"
	// Checkpoint is a statement about an audit chain.
	Checkpoint Type = "tenon-checkpoint"
)

// MaxSize is the most bytes that a compact JWS may have.
const MaxSize = 16 << 10

// ErrUnknownKey is wrapped by the error for a JWS whose kid names no trusted key.
var ErrUnknownKey = errors.New("unknown signing key")

type header struct {
	Alg string `json:"alg"`
	Kid string `json:"kid"`
	Typ Type   `json:"typ"`
}

// Sign returns a compact JWS over payload as JSON.
func Sign(key *hybrid.PrivateKey, kid string, typ Type, payload any) (string, error) {
	head, err := json.Marshal(header{hybrid.Alg, kid, typ})
	if err != nil {
		return "", err
	}
	body, err := json.Marshal(payload)
	if err != nil {
		return "", fmt.Errorf("encoding a %s payload: %w", typ, err)
	}
	enc := base64.RawURLEncoding
	signed := enc.AppendEncode(append(enc.AppendEncode(nil, head), '.'), body)
	sig := key.Sign(signed)
	compact := enc.AppendEncode(append(signed, '.'), sig)
	if len(compact) > MaxSize {
		return "", fmt.Errorf("the signed %s would have %d bytes, over the limit of %d", typ, len(compact), MaxSize)
	}
	return string(compact), nil
}

// Verify checks a compact JWS of the given type, and returns its payload and its signer's kid.
// keys returns nil for a kid that it does not trust. Errors may be shown to the sender.
func Verify(compact string, typ Type, keys func(kid string) *hybrid.PublicKey) (payload []byte, kid string, err error) {
	head, payload, err := open(compact, []Type{typ}, keys)
	return payload, head.Kid, err
}

// KidOf returns the kid in a JWS's header, or "" if it has none. It verifies nothing.
func KidOf(compact string) string {
	encoded, _, _ := strings.Cut(compact, ".")
	raw, _ := hybrid.DecodeBase64(encoded)
	head, _ := parseHeader(raw)
	return head.Kid
}

// open makes its cheap checks first, and never parses a payload: that is for after the signature.
func open(compact string, accept []Type, keys func(kid string) *hybrid.PublicKey) (header, []byte, error) {
	if err := checkSize(len(compact)); err != nil {
		return header{}, nil, err
	}
	parts := strings.SplitN(compact, ".", 4)
	if len(parts) != 3 {
		return header{}, nil, errors.New("not a compact JWS: want three parts with dots between them")
	}
	var raw [3][]byte
	for i, name := range [...]string{"header", "payload", "signature"} {
		var err error
		if raw[i], err = hybrid.DecodeBase64(parts[i]); err != nil {
			return header{}, nil, fmt.Errorf("the %s is %w", name, err)
		}
	}
	head, err := parseHeader(raw[0])
	if err != nil {
		return header{}, nil, err
	}
	if err := checkType(head.Typ, accept); err != nil {
		return header{}, nil, err
	}
	key := keys(head.Kid)
	if key == nil {
		return header{}, nil, fmt.Errorf("%w %.64q", ErrUnknownKey, head.Kid)
	}
	if !key.Verify([]byte(compact[:len(parts[0])+1+len(parts[1])]), raw[2]) {
		return header{}, nil, fmt.Errorf("the signature does not verify with key %.64q", head.Kid)
	}
	return head, raw[1], nil
}

// parseHeader goes through a map because a struct would match "ALG" for "alg".
func parseHeader(raw []byte) (header, error) {
	var members map[string]any
	if json.Unmarshal(raw, &members) != nil {
		return header{}, errors.New("the header is not a JSON object")
	}
	alg, _ := members["alg"].(string)
	kid, _ := members["kid"].(string)
	typ, _ := members["typ"].(string)
	if alg != hybrid.Alg {
		return header{}, fmt.Errorf("alg is %.40q, and only %q is accepted", alg, hybrid.Alg)
	}
	if _, ok := members["crit"]; ok {
		return header{}, errors.New("the header has crit, and no extension is supported")
	}
	if kid == "" {
		return header{}, errors.New("the header has no kid")
	}
	return header{alg, kid, Type(typ)}, nil
}

func checkSize(n int) error {
	if n > MaxSize {
		return fmt.Errorf("%d bytes is over the limit of %d", n, MaxSize)
	}
	return nil
}

func checkType(typ Type, accept []Type) error {
	if slices.Contains(accept, typ) {
		return nil
	}
	// Passing accept itself to fmt would move every caller's argument list to the heap.
	names := make([]string, len(accept))
	for i, t := range accept {
		names[i] = string(t)
	}
	return fmt.Errorf("typ is %.40q where %s is needed", typ, strings.Join(names, " or "))
}
