package shadow

import (
	"encoding/json"
	"strings"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/limits"
	"github.com/tenon-gateway/tenon/internal/text"
)

// maxVersion leaves a version room to rise, and to be exact in any reader of JSON.
const maxVersion = 1 << 52

// Owns reports whether a key of an actor's records is that of a shadow or of an earlier version.
func Owns(recordKey string) bool { return recordKey == key || strings.HasPrefix(recordKey, key+":") }

// Import checks an untrusted record, and returns what to store under its key.
func Import(recordKey string, data []byte, l *limits.Limits) ([]byte, error) {
	var s Shadow
	if text.CheckJSON(data, maxDepth) != nil || json.Unmarshal(data, &s) != nil || !isObject(s.Desired) || !isObject(s.Reported) ||
		s.Version < 1 || s.Version > maxVersion || recordKey != key && recordKey != snapshotKey(s.Version) {
		return nil, fault.BadRequest.Errorf("a shadow needs a version that fits its key, and objects as desired and reported")
	}
	if len(s.Desired)+len(s.Reported) > int(l.Shadow) {
		return nil, errTooLarge(l)
	}
	return encode(s), nil
}

func isObject(value json.RawMessage) bool { return len(value) > 0 && value[0] == '{' }
