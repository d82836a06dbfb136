package schema

import (
	"bytes"
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
)

// A cursor moves through JSON that is known to be valid.
type cursor struct {
	data   []byte
	at     int
	pace   func() // or nil
	paceAt int
}

// paceBytes is how much is read between calls of pace.
const paceBytes = 4 << 10

// step comes before each value.
func (c *cursor) step() {
	if c.pace != nil && c.at >= c.paceAt {
		c.paceAt = c.at + paceBytes
		c.pace()
	}
}

// next moves to the next value, key or closing bracket, and returns its first byte.
func (c *cursor) next() byte {
	for ; ; c.at++ {
		if b := c.data[c.at]; b > ' ' && b != ',' && b != ':' {
			return b
		}
	}
}

// more reports whether an array or object goes on, and leaves it if not.
func (c *cursor) more() bool {
	if b := c.next(); b == ']' || b == '}' {
		c.at++
		return false
	}
	return true
}

// quoted passes a string and returns what is between its quotes.
func (c *cursor) quoted() (raw []byte, escaped bool) {
	start := c.at + 1
	end := start + bytes.IndexByte(c.data[start:], '"')
	if i := bytes.IndexByte(c.data[start:end], '\\'); i >= 0 {
		escaped = true
		for end = start + i; c.data[end] != '"'; end++ {
			if c.data[end] == '\\' {
				end++
			}
		}
	}
	c.at = end + 1
	return c.data[start:end], escaped
}

// word passes a number, true, false or null.
func (c *cursor) word() []byte {
	start := c.at
	for ; c.at < len(c.data); c.at++ {
		if b := c.data[c.at]; b <= ' ' || b == ',' || b == ']' || b == '}' {
			break
		}
	}
	return c.data[start:c.at]
}

// decode returns valid JSON as the library wants it, and its depth. Unlike encoding/json, it
// refuses a repeated key.
func decode(data []byte, pace func()) (value any, depth int, err error) {
	d := decoder{cursor: cursor{data: data, pace: pace}}
	value = d.value(0)
	if d.repeated != nil {
		slices.Reverse(d.repeated)
		last := len(d.repeated) - 1
		return nil, 0, fmt.Errorf("%sthe key %.64q appears twice", place(d.repeated[:last]), d.repeated[last])
	}
	return value, d.depth, nil
}

type decoder struct {
	cursor
	depth    int
	repeated []string // the path to a repeated key, innermost first
}

func (d *decoder) value(depth int) any {
	d.step()
	d.depth = max(d.depth, depth)
	switch d.next() {
	case '"':
		return d.text()
	case '[':
		list := []any{}
		for d.at++; d.more(); {
			item := d.value(depth + 1)
			if d.repeated != nil {
				return d.fail(strconv.Itoa(len(list)))
			}
			list = append(list, item)
		}
		return list
	case '{':
		object := map[string]any{}
		for d.at++; d.more(); {
			key := d.text()
			if _, ok := object[key]; ok {
				return d.fail(key)
			}
			if object[key] = d.value(depth + 1); d.repeated != nil {
				return d.fail(key)
			}
		}
		return object
	case 't', 'f':
		return d.word()[0] == 't'
	case 'n':
		d.word()
		return nil
	}
	return json.Number(d.word())
}

func (d *decoder) fail(step string) any {
	d.repeated = append(d.repeated, step)
	return nil
}

func (d *decoder) text() string {
	start := d.at
	raw, escaped := d.quoted()
	if !escaped {
		return string(raw)
	}
	var s string
	_ = json.Unmarshal(d.data[start:d.at], &s) // a valid string
	return s
}

// decodedSize estimates the memory of what decode returns. Punctuation within strings only raises it.
func decodedSize(data []byte) int64 {
	size := 2 * len(data)
	for mark, cost := range map[byte]int{',': 40, '[': 48, ':': 64, '{': 320} {
		size += cost * bytes.Count(data, []byte{mark})
	}
	return int64(min(size, 64*len(data)))
}
