package audit

import (
	"bytes"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/internal/text"
	"github.com/tenon-gateway/tenon/storage"
)

// A record is a row without its place in the chain:
//
//	ULID (16 bytes) | actor_did 1F event_type 1F payload
//
// The payload is JCS in which prevMark and seqMark stand for the values that the committer has yet
// to decide. JCS escapes control characters, so the marks can stand for nothing else.
const (
	prevMark  = '\x01'
	seqMark   = '\x02'
	separator = '\x1f'
)

// Actor is who did something.
type Actor struct {
	DID     string
	Subject string
	// Parent is the ID of the ancestor that acts through an exchanged token, if one does.
	Parent string
	// Token is the jti of the actor's token, which rows of the safety log name.
	Token string
}

// Field is one member of a payload. Its key is ASCII, and none of those that Add gives a row:
// "prev", "seq", "sub", "act", "unrecorded", and in the safety log "jti".
type Field struct {
	key    string
	text   string
	number int64
	kind   kind
}

type kind uint8

const (
	kindString kind = iota
	kindNumber
	kindRaw
)

// String is a member with a string value. It is left out if the value is empty.
func String(key, value string) Field { return Field{key: key, text: value} }

// Int is a member with a number, or with its digits as a string if JCS would round it.
func Int(key string, value int64) Field {
	if value > 1<<53 || value < -1<<53 {
		return String(key, strconv.FormatInt(value, 10))
	}
	return Field{key: key, number: value, kind: kindNumber}
}

// Bool is a member that is true or false.
func Bool(key string, value bool) Field { return Raw(key, strconv.FormatBool(value)) }

// Raw is a member whose value is already in JCS form.
func Raw(key, jcs string) Field { return Field{key: key, text: jcs, kind: kindRaw} }

// printable keeps the marks and the separator out of text that is stored unescaped.
func printable(r rune) rune {
	if r < ' ' {
		return utf8.RuneError
	}
	return r
}

// Add puts a row into b. A full admin or runtime_token log takes only so many of each type, and counts
// the rest: what reaches it then is what may not be refused.
func (c *Chains) Add(b *storage.Batch, t Type, by Actor, now time.Time, fields ...Field) {
	if t.Log != Admin && t.Log != RuntimeToken {
		c.add(b, t, by, now, 0, fields)
	} else if unrecorded, ok := c.admitAnyway(t); ok {
		c.add(b, t, by, now, unrecorded, fields)
	}
}

func (c *Chains) add(b *storage.Batch, t Type, by Actor, now time.Time, unrecorded int64, fields []Field) {
	var room [16]Field
	all := append(append(room[:0], String("act", by.Parent)), fields...)
	if t.Log == Safety {
		all = append(all, String("jti", by.Token))
	}
	if unrecorded > 0 {
		all = append(all, Int("unrecorded", unrecorded))
	}
	all = append(all, Raw("prev", `"`+string(prevMark)+`"`), Raw("seq", string(seqMark)), String("sub", by.Subject))
	slices.SortFunc(all, func(a, b Field) int { return strings.Compare(a.key, b.key) })

	var scratch [512]byte
	ulid := id.NewULID(now)
	r := append(append(scratch[:0], ulid[:]...), strings.Map(printable, by.DID)...)
	r = append(append(append(r, separator), t.Name...), separator)
	next := byte('{')
	for _, f := range all {
		if f.kind == kindString && f.text == "" {
			continue
		}
		r = append(append(append(r, next, '"'), f.key...), '"', ':')
		next = ','
		switch f.kind {
		case kindString:
			r = text.AppendJSONString(r, f.text)
		case kindNumber:
			r = strconv.AppendInt(r, f.number, 10)
		case kindRaw:
			r = append(r, f.text...)
		}
	}
	b.Append(c.tables[t.Log], bytes.Clone(append(r, '}')))
}
