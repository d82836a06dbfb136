package shadow

import (
	"bytes"
	"encoding/json"
	"errors"
	"reflect"
	"testing"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/limits"
	"github.com/tenon-gateway/tenon/internal/text"
)

// FuzzPatch applies two patches in turn. Each must leave an object no deeper than a patch, change
// exactly what it names, and change nothing when repeated.
func FuzzPatch(f *testing.F) {
	f.Add([]byte(`{"desired":{"a":{"b":1.50,"c":[null]},"d":"<"}}`), []byte(`{"desired":{"a":{"b":null},"d":{"e":null}},"reported":null}`))
	f.Add([]byte(`{"desired": {"a":1e400} }`), []byte(`{"desired": null }`))
	f.Add([]byte(`{"reported":{}}`), []byte(`{"desired":[]}`))
	l := limits.Default()
	f.Fuzz(func(t *testing.T, first, second []byte) {
		old := json.RawMessage("{}")
		for _, data := range [][]byte{first, second} {
			p, err := ParsePatch(data, l)
			if err != nil && !errors.Is(err, fault.BadRequest) && !errors.Is(err, fault.TooLarge) {
				t.Fatalf("unexpected error: %v", err)
			}
			if p.Desired == nil {
				continue
			}
			merged := mergeJSON(old, p.Desired)
			if merged[0] != '{' || text.CheckJSON(merged, maxDepth) != nil || !bytes.Equal(mergeJSON(merged, p.Desired), merged) {
				t.Fatalf("%s patched with %s gave %s, which is invalid or unstable", old, p.Desired, merged)
			}
			if patch := decode(t, p.Desired); patch == nil && len(merged) > 2 || patch != nil && !follows(decode(t, old), patch, decode(t, merged)) {
				t.Fatalf("%s patched with %s gave %s", old, p.Desired, merged)
			}
			old = merged
		}
	})
}

func decode(t *testing.T, data []byte) (value any) {
	d := json.NewDecoder(bytes.NewReader(data))
	d.UseNumber()
	if err := d.Decode(&value); err != nil {
		t.Fatal(err)
	}
	return value
}

// follows reports whether got is old with patch applied. Nil stands for a missing member.
func follows(old, patch, got any) bool {
	changes, isObject := patch.(map[string]any)
	if !isObject {
		return reflect.DeepEqual(got, patch)
	}
	before, _ := old.(map[string]any)
	after, isObject := got.(map[string]any)
	for _, members := range []map[string]any{before, changes, after} {
		for name := range members {
			change, named := changes[name]
			value, present := after[name]
			if present && value == nil || named && !follows(before[name], change, value) || !named && !reflect.DeepEqual(before[name], value) {
				return false
			}
		}
	}
	return isObject
}
