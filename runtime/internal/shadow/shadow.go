// Package shadow keeps what a node should be and what it says it is, in the records of its actor.
package shadow

import (
	"bytes"
	"encoding/json"
	"strconv"
	"time"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/limits"
	"github.com/tenon-gateway/tenon/internal/text"
	"github.com/tenon-gateway/tenon/storage"
)

const (
	// AnyVersion makes a patch unconditional.
	AnyVersion = -1

	kept     = 10 // snapshots, with the current one
	maxDepth = 32
	key      = "shadow"
)

// Shadow is one version of a node's shadow. Version 0 is that of a node that has none.
type Shadow struct {
	Version   int64           `json:"version"`
	Desired   json.RawMessage `json:"desired"`
	Reported  json.RawMessage `json:"reported"`
	UpdatedAt int64           `json:"updated_at"`
}

// HasDesired reports whether the desired half has any field.
func (s Shadow) HasDesired() bool { return string(s.Desired) != "{}" }

// Earlier versions are kept in a ring.
func snapshotKey(version int64) string { return key + ":" + strconv.FormatInt(version%(kept-1), 10) }

func read(v *storage.View, key string) (s Shadow, err error) {
	s.Desired, s.Reported = []byte("{}"), []byte("{}")
	if stored := v.Kept(key); stored != nil {
		err = json.Unmarshal(stored, &s)
	}
	return s, err
}

// Get returns the current shadow.
func Get(v *storage.View) (Shadow, error) { return read(v, key) }

// History returns the recent versions, newest first.
func History(v *storage.View) ([]Shadow, error) {
	history := []Shadow{}
	s, err := Get(v)
	for ; err == nil && s.Version > 0; s, err = read(v, snapshotKey(s.Version-1)) {
		if history = append(history, s); s.Version == 1 || len(history) == kept {
			break
		}
	}
	return history, err
}

// Delete removes the shadow and its history.
func Delete(v *storage.View) {
	v.Keep(key, nil, 0)
	for version := range int64(kept - 1) {
		v.Keep(snapshotKey(version), nil, 0)
	}
}

// Patch holds a JSON merge patch (RFC 7386) for either half, or both.
type Patch struct{ Desired, Reported json.RawMessage }

// ParsePatch reads {"desired": …, "reported": …}.
func ParsePatch(data []byte, l *limits.Limits) (Patch, error) {
	if len(data) > 2*int(l.Shadow) {
		return Patch{}, errTooLarge(l)
	}
	if err := text.CheckJSON(data, maxDepth); err != nil {
		return Patch{}, fault.BadRequest.Errorf("the patch is not valid JSON: %v", err)
	}
	var halves map[string]json.RawMessage
	if json.Unmarshal(data, &halves) != nil || len(halves) == 0 {
		return Patch{}, fault.BadRequest.Errorf("the patch must be an object with desired, reported or both")
	}
	for name, half := range halves {
		if name != "desired" && name != "reported" {
			return Patch{}, fault.BadRequest.Errorf("the patch has %.40q: it may have desired and reported", name)
		}
		if half[0] != '{' && string(half) != "null" {
			return Patch{}, fault.BadRequest.Errorf("%s must be an object, or null to empty it", name)
		}
	}
	return Patch{halves["desired"], halves["reported"]}, nil
}

func errTooLarge(l *limits.Limits) error {
	return fault.TooLarge.Errorf("a shadow may have %s", l.Shadow.Words())
}

// Apply makes the next version, if the current one is ifVersion. Otherwise it returns fault.Conflict.
func (p Patch) Apply(v *storage.View, owner *storage.Tenant, ifVersion int64, l *limits.Limits) (Shadow, error) {
	old, err := Get(v)
	if err != nil {
		return old, err
	}
	if ifVersion != AnyVersion && ifVersion != old.Version {
		return old, fault.Conflict.Errorf("the shadow is at version %d, not %d", old.Version, ifVersion)
	}
	s := Shadow{old.Version + 1, mergeJSON(old.Desired, p.Desired), mergeJSON(old.Reported, p.Reported), time.Now().Unix()}
	size := len(s.Desired) + len(s.Reported)
	if size > int(l.Shadow) {
		return old, errTooLarge(l)
	}
	if full := owner.Room(int64(size)); full != nil && size > len(old.Desired)+len(old.Reported) {
		return old, full
	}
	if old.Version > 0 {
		v.Keep(snapshotKey(old.Version), v.Kept(key), 0)
	}
	v.Keep(key, encode(s), 0)
	return s, nil
}

// mergeJSON takes valid JSON, and leaves numbers as they were written.
func mergeJSON(target, patch json.RawMessage) json.RawMessage {
	if patch == nil {
		return target
	}
	var values [2]any
	for i, data := range [][]byte{target, patch} {
		decoder := json.NewDecoder(bytes.NewReader(data))
		decoder.UseNumber()
		_ = decoder.Decode(&values[i])
	}
	if values[1] == nil {
		return []byte("{}")
	}
	return encode(merge(values[0], values[1]))
}

func merge(target, patch any) any {
	changes, isObject := patch.(map[string]any)
	if !isObject {
		return patch
	}
	merged, isObject := target.(map[string]any)
	if !isObject {
		merged = map[string]any{}
	}
	for name, change := range changes {
		if change == nil {
			delete(merged, name)
		} else {
			merged[name] = merge(merged[name], change)
		}
	}
	return merged
}

func encode(value any) []byte {
	var b bytes.Buffer
	encoder := json.NewEncoder(&b)
	encoder.SetEscapeHTML(false)
	_ = encoder.Encode(value) // it came from JSON
	return bytes.TrimSpace(b.Bytes())
}

// JSON returns the shadow as routes and guests see it.
func (s Shadow) JSON() []byte { return encode(s) }
