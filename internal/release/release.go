// Package release names a plugin's content, and signs and verifies a tenant's decision to run it.
// The content ID is the same for every tenant; the signed release is one tenant's own.
package release

import (
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/gowebpki/jcs"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/hybrid"
	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/internal/text"
	"github.com/tenon-gateway/tenon/internal/token"
)

// MaxVersion is the largest integer that every JSON reader holds exactly.
const MaxVersion = 1<<53 - 1

// Release says that some content is a version of a tenant's plugin.
type Release struct {
	// Tenant is zero in a release that only the default tenant may use.
	Tenant    id.Tenant `json:"tenant_id,omitzero"`
	Name      id.Name   `json:"name"`
	Version   int64     `json:"version"`
	ContentID string    `json:"content_id"`
	// Gateway is the ID of the one gateway or cluster that may accept the release, or empty for any.
	Gateway string `json:"gateway_id,omitempty"`
}

func (r Release) check() error {
	switch {
	case r.Name == id.Name{}:
		return errors.New("it has no name")
	case r.Version < 1 || r.Version > MaxVersion:
		return errVersion
	case !isSHA256(r.ContentID):
		return errors.New("content_id must be 64 lower-case hex digits")
	}
	return nil
}

var errVersion = fmt.Errorf("version must be an integer from 1 to %d", int64(MaxVersion))

func isSHA256(s string) bool {
	return len(s) == 2*sha256.Size && strings.Trim(s, "0123456789abcdef") == ""
}

// ContentID returns the ID of a manifest and an unpacked module. The manifest's encoding, spacing
// and order of members do not change it. Errors are fault.InvalidPlugin.
func ContentID(manifest, module []byte) (string, error) {
	sum := sha256.Sum256(module)
	return ContentIDOf(manifest, hex.EncodeToString(sum[:]))
}

// ContentIDOf is ContentID for a caller that has the module's SHA-256, in lower-case hex.
func ContentIDOf(manifest []byte, moduleSHA256 string) (string, error) {
	if !isSHA256(moduleSHA256) {
		return "", fault.InvalidPlugin.Errorf("the module's SHA-256 must be 64 lower-case hex digits")
	}
	manifest, err := text.Decode(manifest)
	if err != nil {
		return "", fault.InvalidPlugin.Errorf("manifest: %v", err)
	}
	// The manifest is made canonical alone, so that it cannot close the object around it.
	canonical, err := jcs.Transform(manifest)
	if err != nil {
		return "", fault.InvalidPlugin.Errorf("the manifest has no canonical JSON form: %v", err)
	}
	sum := sha256.Sum256(fmt.Appendf(nil, `{"manifest":%s,"module_sha256":"%s"}`, canonical, moduleSHA256))
	return hex.EncodeToString(sum[:]), nil
}

// Sign returns r as a compact JWS whose kid is the key's thumbprint.
func Sign(key *hybrid.PrivateKey, r Release) (string, error) {
	if err := r.check(); err != nil {
		return "", fmt.Errorf("cannot sign the release: %w", err)
	}
	return token.Sign(key, key.Public().Kid(), token.Release, r)
}

// Verify checks that compact is a well-formed release signed by one of roots, which returns nil
// for any other kid. Space around it, as a file has, is ignored. The caller still has to compare
// the tenant, name, content ID and gateway with the upload. Errors are fault.UntrustedRelease.
func Verify(compact string, roots func(kid string) *hybrid.PublicKey) (r Release, kid string, err error) {
	payload, kid, err := token.Verify(strings.TrimSpace(compact), token.Release, roots)
	if errors.Is(err, token.ErrUnknownKey) {
		err = fmt.Errorf("%w: it is not one of this tenant's trust roots", err)
	}
	if err == nil {
		r, err = parse(payload)
	}
	if err != nil {
		return Release{}, "", fault.UntrustedRelease.Errorf("release refused: %v", err)
	}
	return r, kid, nil
}

func parse(payload []byte) (Release, error) {
	var r Release
	err := json.Unmarshal(payload, &r)
	if mismatch, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		switch mismatch.Field {
		case "":
			return r, errors.New("its payload is not a JSON object")
		case "version":
			return r, errVersion
		default:
			return r, fmt.Errorf("%s must be a string", mismatch.Field)
		}
	}
	if err != nil {
		return r, fmt.Errorf("its payload is malformed: %w", err)
	}
	return r, r.check()
}
