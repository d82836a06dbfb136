package mcpapi

import (
	"bytes"
	"encoding/json"
	"iter"
	"slices"

	"github.com/tenon-gateway/tenon/internal/text"
)

// These functions take JSON that is known to be valid, or nothing. They leave values as text, so
// that numbers keep their digits and members their order.

// kind returns a value's first byte, or 0.
func kind(value []byte) byte {
	if value = bytes.TrimLeft(value, " \t\r\n"); len(value) > 0 {
		return value[0]
	}
	return 0
}

func isAbsent(value []byte) bool { return kind(value) == 0 || kind(value) == 'n' }

// asString returns "" for a value that is not a string.
func asString(value []byte) (s string) {
	_ = json.Unmarshal(value, &s)
	return s
}

// parts yields the items of an array, or the names and values of an object in turn. They are parts of
// container, and not copies.
func parts(container []byte) iter.Seq[json.RawMessage] {
	return func(yield func(json.RawMessage) bool) {
		depth, start := 0, 0
		for i := 0; i < len(container); i++ {
			switch b := container[i]; b {
			case '"':
				for i++; container[i] != '"'; i++ {
					if container[i] == '\\' {
						i++
					}
				}
			case '[', '{':
				if depth++; depth == 1 {
					start = i + 1
				}
			case ']', '}', ',', ':':
				if depth == 1 {
					part := bytes.Trim(container[start:i], " \t\r\n")
					if start = i + 1; len(part) > 0 && !yield(part) {
						return
					}
				}
				if b == ']' || b == '}' {
					depth--
				}
			}
		}
	}
}

// members yields the members of an object, and nothing for any other value.
func members(object []byte) iter.Seq2[string, json.RawMessage] {
	return func(yield func(string, json.RawMessage) bool) {
		if kind(object) != '{' {
			return
		}
		var name json.RawMessage
		for part := range parts(object) {
			if name == nil {
				name = part
			} else if !yield(asString(name), part) {
				return
			} else {
				name = nil
			}
		}
	}
}

// pick returns the last value of each of the named members, or nil in its place.
func pick(object []byte, names ...string) []json.RawMessage {
	values := make([]json.RawMessage, len(names))
	for name, value := range members(object) {
		if i := slices.Index(names, name); i >= 0 {
			values[i] = value
		}
	}
	return values
}

func member(object []byte, name string) json.RawMessage { return pick(object, name)[0] }

// elements returns those of an array, unless it is no array or has more than most.
func elements(array []byte, most int) (values []json.RawMessage, ok bool) {
	if kind(array) != '[' {
		return nil, false
	}
	for value := range parts(array) {
		if len(values) == most {
			return nil, false
		}
		values = append(values, value)
	}
	return values, true
}

// builder writes an object.
type builder []byte

func (b *builder) add(name string, value []byte) *builder {
	*b = append(append(text.AppendJSONString(append(*b, ','), name), ':'), value...)
	return b
}

// addAll adds the members of an object, but for the named ones.
func (b *builder) addAll(object []byte, except ...string) *builder {
	for name, value := range members(object) {
		if !slices.Contains(except, name) {
			b.add(name, value)
		}
	}
	return b
}

func (b *builder) done() json.RawMessage {
	if len(*b) == 0 {
		return json.RawMessage("{}")
	}
	(*b)[0] = '{'
	return append(json.RawMessage(*b), '}')
}
