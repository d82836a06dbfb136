package simulator

import (
	"encoding/json"
	"testing"
)

func TestChanges(t *testing.T) {
	for name, c := range map[string]struct {
		from, to, want string
		prune          bool
	}{
		"nothing differs":               {from: `{"a":{"b":[1]}}`, to: `{"a":{"b":[1]}}`, want: `{}`},
		"only what differs is sent":     {from: `{"a":{"b":1,"c":2}}`, to: `{"a":{"b":1,"c":3}}`, want: `{"a":{"c":3}}`},
		"a number stays as written":     {from: `{}`, to: `{"a":21.50}`, want: `{"a":21.50}`},
		"an object replaces a number":   {from: `{"a":1}`, to: `{"a":{"b":1}}`, want: `{"a":{"b":1}}`},
		"other members are kept":        {from: `{"a":{"b":1},"c":2}`, to: `{"a":{}}`, want: `{}`},
		"pruning removes other members": {from: `{"a":{"b":1},"c":2}`, to: `{"a":{}}`, want: `{"a":{"b":null},"c":null}`, prune: true},
	} {
		got, err := json.Marshal(changes(members([]byte(c.from)), members([]byte(c.to)), c.prune))
		if string(got) != c.want || err != nil {
			t.Errorf("%s: got %s, %v, want %s", name, got, err, c.want)
		}
	}
}
