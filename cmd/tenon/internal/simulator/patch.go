package simulator

import (
	"bytes"
	"encoding/json"
	"reflect"
)

// members decodes an object and leaves its numbers as they were written. Anything else has none.
func members(data json.RawMessage) (object map[string]any) {
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.UseNumber()
	if decoder.Decode(&object) != nil {
		return nil
	}
	return object
}

// changes returns the merge patch that gives from the members of to, and with prune no others.
func changes(from, to map[string]any, prune bool) map[string]any {
	patch := map[string]any{}
	for name, value := range to {
		was, wasObject := from[name].(map[string]any)
		if now, isObject := value.(map[string]any); isObject && wasObject {
			if inner := changes(was, now, prune); len(inner) > 0 {
				patch[name] = inner
			}
		} else if !reflect.DeepEqual(from[name], value) {
			patch[name] = value
		}
	}
	for name := range from {
		if _, kept := to[name]; prune && !kept {
			patch[name] = nil
		}
	}
	return patch
}
