package schema

import (
	"fmt"
	"regexp"
	"regexp/syntax"
	"strings"
)

const (
	maxPattern  = 2048
	mostOnePass = 128
	// longMatch is the work past which a match, which cannot be interrupted, runs aside.
	longMatch = 1 << 20

	// Parsing comes before the tree can be weighed, and these two are slow to parse.
	unicodeClassWeight = 64
	foldedRangeWeight  = 1000
)

var foldsCase = regexp.MustCompile(`\(\?[a-zA-Z]*i`)

// pattern is a regular expression, with a bound on the instructions that it runs for each byte.
type pattern struct {
	*regexp.Regexp
	source string
	width  int
	// overweight is how far its weight, which counts tables for each repetition, overstates its memory.
	overweight int
}

func (p *pattern) String() string { return p.source }

func compilePattern(source string, w *weight) (*pattern, error) {
	if len(source) > maxPattern {
		return nil, fmt.Errorf("a pattern may have %d bytes; this one has %d", maxPattern, len(source))
	}
	parsing := subschemaWeight + len(source)/8 + unicodeClassWeight*strings.Count(strings.ToLower(source), `\p`)
	if foldsCase.MatchString(source) {
		parsing += foldedRangeWeight * strings.Count(source, "-")
	}
	if err := w.add(parsing); err != nil {
		return nil, err
	}
	tree, err := syntax.Parse(source, syntax.Perl)
	if err != nil {
		return nil, fmt.Errorf("patterns use RE2 syntax, which has no look-around or back-references: %w", err)
	}
	if err := w.add(programSize(tree, true) / 2); err != nil {
		return nil, err
	}
	// For an anchored pattern, regexp builds a faster matcher that copies a class's table for each
	// repetition and each branch. An empty group in front keeps it from that.
	front, size := "", programSize(tree, false)
	overweight := -size * size / 48
	if weighed := programSize(tree, true); weighed > mostOnePass {
		front, overweight = "()", max(0, (weighed-size)/2-tableSize(tree))
	}
	re, err := regexp.Compile(front + source)
	if err != nil {
		return nil, err
	}
	return &pattern{re, source, width(tree), overweight}, nil
}

// programSize bounds the instructions that re compiles to. With tables, one that holds a large
// character class counts for more.
func programSize(re *syntax.Regexp, tables bool) int {
	size := 1
	switch {
	case re.Op == syntax.OpLiteral:
		size = len(re.Rune)
	case tables:
		size += len(re.Rune) / 16
	}
	for _, sub := range re.Sub {
		size += programSize(sub, tables)
	}
	if re.Op == syntax.OpRepeat {
		size *= max(re.Min, re.Max, 1)
	}
	return size
}

// tableSize weighs each of re's character classes once.
func tableSize(re *syntax.Regexp) int {
	size := len(re.Rune) / 16
	for _, sub := range re.Sub {
		size += tableSize(sub)
	}
	return size
}

// width bounds the instructions that are live at once. In general that is all of them, but a
// pattern such as ^id-[a-z]{1,64}$ is in only one place until the first part of varying length ends.
func width(re *syntax.Regexp) int {
	total := programSize(re, false)
	if re.Op != syntax.OpConcat || re.Sub[0].Op != syntax.OpBeginText {
		return total
	}
	for _, part := range re.Sub[1:] {
		repeatsOne := part.Op == syntax.OpRepeat && isOneCharacter(part.Sub[0])
		if !repeatsOne && part.Op != syntax.OpLiteral && !isOneCharacter(part) {
			break
		}
		total -= max(programSize(part, false)-2, 0)
		if repeatsOne && part.Min != part.Max {
			break
		}
	}
	return total
}

func isOneCharacter(re *syntax.Regexp) bool {
	return re.Op == syntax.OpCharClass || re.Op == syntax.OpAnyChar || re.Op == syntax.OpAnyCharNotNL
}

// meteredPattern pays for a match before it runs.
type meteredPattern struct {
	*pattern
	c *checker
}

func (p *meteredPattern) MatchString(s string) bool {
	cost := matchCost + int64(len(s)+1)*int64(p.width)
	if p.c.spend(cost); cost < longMatch {
		return p.pattern.MatchString(s)
	}
	var matches bool
	p.c.payer.Aside(func() { matches = p.pattern.MatchString(s) })
	return matches
}
