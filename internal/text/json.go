package text

import (
	"bytes"
	"fmt"
	"unicode/utf8"
)

// Schema checks do exact arithmetic, in which 1e999999999 would take minutes and gigabytes. Every
// float64 fits these bounds.
const (
	maxNumberLength = 400
	maxExponent     = 400
)

// CheckJSON returns nil if data is one JSON value in UTF-8, with at most maxDepth arrays and
// objects inside each other, and no number longer than 400 bytes or with an exponent beyond ±400.
// It allocates only for an error, which gives the line and the column in characters.
func CheckJSON(data []byte, maxDepth int) error { return CheckJSONPaced(data, maxDepth, nil) }

// paceBytes is how much is read between calls of pace.
const paceBytes = 16 << 10

// CheckJSONPaced is CheckJSON, and calls pace as it goes, unless that is nil.
func CheckJSONPaced(data []byte, maxDepth int, pace func()) error {
	s := scanner{data: data, maxDepth: maxDepth, pace: pace}
	if err := s.value(0); err != nil {
		return err
	}
	if s.skipSpace(); s.pos < len(data) {
		return s.unexpected("nothing after the value")
	}
	return nil
}

type scanner struct {
	data     []byte
	pos      int
	maxDepth int
	pace     func()
	paceAt   int
}

// peek returns the next byte, or at the end zero, which is valid nowhere.
func (s *scanner) peek() byte {
	if s.pos < len(s.data) {
		return s.data[s.pos]
	}
	return 0
}

func (s *scanner) take(c byte) bool {
	if s.peek() != c {
		return false
	}
	s.pos++
	return true
}

func (s *scanner) skipSpace() {
	for c := s.peek(); c <= ' ' && (c == ' ' || c == '\n' || c == '\t' || c == '\r'); c = s.peek() {
		s.pos++
	}
}

func (s *scanner) value(depth int) error {
	s.skipSpace()
	switch c := s.peek(); {
	case c == '"':
		return s.string()
	case c == '{':
		return s.container(depth+1, '}')
	case c == '[':
		return s.container(depth+1, ']')
	case c == '-' || isDigit(c):
		return s.number()
	case c == 't':
		return s.literal("true")
	case c == 'f':
		return s.literal("false")
	case c == 'n':
		return s.literal("null")
	}
	return s.unexpected("a JSON value")
}

func (s *scanner) container(depth int, end byte) error {
	if depth > s.maxDepth {
		return s.errorf("JSON is nested deeper than the limit of %d", s.maxDepth)
	}
	s.pos++
	if s.skipSpace(); s.take(end) {
		return nil
	}
	for {
		if s.pace != nil && s.pos >= s.paceAt {
			s.paceAt = s.pos + paceBytes
			s.pace()
		}
		if end == '}' {
			if err := s.memberName(); err != nil {
				return err
			}
		}
		if err := s.value(depth); err != nil {
			return err
		}
		if s.skipSpace(); s.take(end) {
			return nil
		}
		if !s.take(',') {
			return s.unexpected(fmt.Sprintf("',' or %q", end))
		}
	}
}

func (s *scanner) memberName() error {
	if s.skipSpace(); s.peek() != '"' {
		return s.unexpected("a name in double quotes")
	}
	if err := s.string(); err != nil {
		return err
	}
	if s.skipSpace(); !s.take(':') {
		return s.unexpected("':'")
	}
	return nil
}

func (s *scanner) literal(word string) error {
	for i := range len(word) {
		if !s.take(word[i]) {
			return s.unexpected("the rest of " + word)
		}
	}
	return nil
}

// plain marks the ASCII bytes that stand for themselves in a JSON string.
var plain = func() (table [256]bool) {
	for c := ' '; c < utf8.RuneSelf; c++ {
		table[c] = c != '"' && c != '\\'
	}
	return table
}()

func (s *scanner) string() error {
	s.pos++
	for {
		data, i := s.data, s.pos
		for i < len(data) && plain[data[i]] {
			i++
		}
		s.pos = i
		switch c := s.peek(); {
		case c == '"':
			s.pos++
			return nil
		case c == '\\':
			if err := s.escape(); err != nil {
				return err
			}
		case c >= utf8.RuneSelf:
			_, n := utf8.DecodeRune(data[i:])
			if n == 1 {
				return s.errorf("byte %#02x is not valid UTF-8", c)
			}
			s.pos += n
		case i == len(data):
			return s.unexpected("a closing quote")
		default:
			return s.errorf("the control character %q must be escaped in a string", c)
		}
	}
}

func (s *scanner) escape() error {
	s.pos++
	switch s.peek() {
	case '"', '\\', '/', 'b', 'f', 'n', 'r', 't':
		s.pos++
		return nil
	case 'u':
		s.pos++
		for range 4 {
			if c := s.peek(); !isDigit(c) && (c|0x20 < 'a' || c|0x20 > 'f') {
				return s.unexpected(`four hex digits after \u`)
			}
			s.pos++
		}
		return nil
	}
	return s.unexpected(`one of "\/bfnrtu after a backslash`)
}

func (s *scanner) number() error {
	start := s.pos
	s.take('-')
	if !s.take('0') && !s.digits() {
		return s.unexpected("a digit")
	}
	if s.take('.') && !s.digits() {
		return s.unexpected("a digit")
	}
	exponent := 0
	if s.take('e') || s.take('E') {
		if !s.take('+') {
			s.take('-')
		}
		from := s.pos
		if !s.digits() {
			return s.unexpected("a digit")
		}
		for _, c := range s.data[from:s.pos] {
			exponent = min(10*exponent+int(c-'0'), maxExponent+1)
		}
	}
	switch {
	case s.pos-start > maxNumberLength:
		s.pos = start
		return s.errorf("the number is longer than the limit of %d bytes", maxNumberLength)
	case exponent > maxExponent:
		s.pos = start
		return s.errorf("the number's exponent is beyond the limit of ±%d", maxExponent)
	}
	return nil
}

// digits skips a run of digits and reports whether there was one.
func (s *scanner) digits() bool {
	start := s.pos
	for isDigit(s.peek()) {
		s.pos++
	}
	return s.pos > start
}

func isDigit(c byte) bool { return '0' <= c && c <= '9' }

func (s *scanner) unexpected(want string) error {
	if s.pos == len(s.data) {
		return s.errorf("want %s, found the end of the text", want)
	}
	r, _ := utf8.DecodeRune(s.data[s.pos:])
	return s.errorf("want %s, found %q%s", want, r, s.likelyCause(r))
}

// likelyCause names the habits of other formats that most often stand where r does.
func (s *scanner) likelyCause(r rune) string {
	at := func(text string) bool { return bytes.HasPrefix(s.data[s.pos:], []byte(text)) }
	switch {
	case (r == '}' || r == ']') && bytes.HasSuffix(bytes.TrimRight(s.data[:s.pos], " \t\r\n"), []byte(",")):
		return ": remove the comma before it"
	case at("//") || at("/*") || r == '#':
		return ": JSON has no comments"
	case at("```"):
		return ": remove the Markdown fence"
	case at("NaN") || at("Infinity"):
		return ": JSON has no NaN or Infinity"
	case r == '\'' || r == '“' || r == '”':
		return `: JSON takes only straight double quotes (")`
	}
	return ""
}

func (s *scanner) errorf(format string, args ...any) error {
	before := s.data[:s.pos]
	column := 1 + utf8.RuneCount(before[bytes.LastIndexByte(before, '\n')+1:])
	return fmt.Errorf("line %d, column %d: %s", lineAfter(before), column, fmt.Sprintf(format, args...))
}
