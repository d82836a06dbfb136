package schema

import (
	"bytes"
	"hash/maphash"
	"math"
	"math/big"
	"slices"
	"strconv"
	"unicode/utf8"

	"github.com/santhosh-tekuri/jsonschema/v6"
)

const (
	maxOpenKeys = 256 // in an object and those around it
	maxNumber   = 32  // longer text would be copied to the heap
	exactDigits = 15  // every integer of this length is a float64
)

// A shape is the part of a schema that can be checked in one pass over raw JSON, without allocating.
// It answers only "certainly valid" or "ask the library". The zero shape always asks.
type shape struct {
	types typeSet

	properties map[string]property
	required   int
	others     *shape
	members    span

	items  *shape
	length span

	choices map[string]bool // if not nil, the strings allowed
	runes   span

	bounds []bound
}

type property struct {
	*shape
	isRequired bool
}

type span struct{ low, high int }

func spanOf(low, high *int) span {
	s := unbounded
	if low != nil {
		s.low = *low
	}
	if high != nil {
		s.high = *high
	}
	return s
}

func (s span) has(n int) bool { return s.low <= n && n <= s.high }

// A bound holds if sign × number is above limit. Rounding keeps order, so a number that is strictly
// above as a float is so exactly.
type bound struct {
	sign, limit float64
	mayEqual    bool // the bound is inclusive, and limit is exact
}

var (
	unbounded = span{0, math.MaxInt}
	anything  = func() *shape {
		s := &shape{types: anyType, members: unbounded, length: unbounded, runes: unbounded}
		s.others, s.items = s, s
		return s
	}()
	keySeed = maphash.MakeSeed()
)

// shapeOf must see s before a checker changes it. A nil s allows anything.
func shapeOf(s *jsonschema.Schema, made map[*jsonschema.Schema]*shape) *shape {
	if s == nil {
		return anything
	}
	if known, ok := made[s]; ok {
		return known
	}
	if s.Ref != nil && onlyRefers(s) {
		return shapeOf(s.Ref, made)
	}
	sh := new(shape)
	made[s] = sh
	if s.Ref != nil || needsLibrary(s) {
		return sh
	}
	*sh = shape{
		types:      typesOf(s),
		properties: make(map[string]property),
		members:    spanOf(s.MinProperties, s.MaxProperties),
		length:     spanOf(s.MinItems, s.MaxItems),
		runes:      spanOf(s.MinLength, s.MaxLength),
	}

	others, _ := s.AdditionalProperties.(*jsonschema.Schema)
	if sh.others = shapeOf(others, made); s.AdditionalProperties == false {
		sh.others = new(shape)
	}
	for name, sub := range s.Properties {
		sh.properties[name] = property{shape: shapeOf(sub, made)}
	}
	for _, name := range s.Required {
		p, ok := sh.properties[name]
		if !ok {
			p.shape = sh.others
		}
		sh.properties[name] = property{p.shape, true}
		sh.required++
	}

	items, ok := s.Items.(*jsonschema.Schema)
	if !ok {
		items = s.Items2020
	}
	sh.items = shapeOf(items, made)

	if s.Enum != nil {
		sh.types &= stringType
		sh.choices = make(map[string]bool)
		for _, v := range s.Enum.Values {
			if text, ok := v.(string); ok {
				sh.choices[text] = true
			}
		}
	}
	sh.addBound(s.Minimum, 1, true)
	sh.addBound(s.Maximum, -1, true)
	sh.addBound(s.ExclusiveMinimum, 1, false)
	sh.addBound(s.ExclusiveMaximum, -1, false)
	return sh
}

func (sh *shape) addBound(limit *big.Rat, sign float64, inclusive bool) {
	if limit != nil {
		f, exact := limit.Float64()
		sh.bounds = append(sh.bounds, bound{sign, sign * f, inclusive && exact})
	}
}

// needsLibrary reports whether s has a keyword, other than $ref, that a shape cannot hold.
func needsLibrary(s *jsonschema.Schema) bool {
	_, isTuple := s.Items.([]*jsonschema.Schema)
	return s.Const != nil || s.Not != nil || s.If != nil || len(s.AllOf)+len(s.AnyOf)+len(s.OneOf) > 0 ||
		s.PropertyNames != nil || s.UnevaluatedProperties != nil ||
		len(s.PatternProperties)+len(s.Dependencies)+len(s.DependentRequired)+len(s.DependentSchemas) > 0 ||
		isTuple || len(s.PrefixItems) > 0 || s.UniqueItems || s.Contains != nil || s.UnevaluatedItems != nil ||
		s.Pattern != nil || s.MultipleOf != nil
}

func onlyRefers(s *jsonschema.Schema) bool {
	return !needsLibrary(s) && s.Types == nil && s.Enum == nil && len(forParts(s))+len(s.Required) == 0 &&
		s.AdditionalProperties == nil && numberRules(s) == [5]*big.Rat{} &&
		[6]*int{s.MinProperties, s.MaxProperties, s.MinItems, s.MaxItems, s.MinLength, s.MaxLength} == [6]*int{}
}

func (sh *shape) accepts(data []byte, pace func()) bool {
	s := scan{cursor: cursor{data: data, pace: pace}}
	return s.value(sh)
}

type scan struct {
	cursor
	keys [maxOpenKeys]uint32 // hashes of the keys seen in the objects that are open
	open int
}

func (s *scan) value(sh *shape) bool {
	s.step()
	switch s.next() {
	case '{':
		return sh.types&objectType != 0 && s.object(sh)
	case '[':
		return sh.types&arrayType != 0 && s.array(sh)
	case '"':
		return sh.types&stringType != 0 && s.text(sh)
	case 't', 'f':
		s.word()
		return sh.types&booleanType != 0
	case 'n':
		s.word()
		return sh.types&nullType != 0
	}
	return sh.types&integerType != 0 && s.number(sh)
}

func (s *scan) object(sh *shape) bool {
	first, required := s.open, 0
	for s.at++; s.more(); {
		key, escaped := s.quoted()
		hash := uint32(maphash.Bytes(keySeed, key))
		if escaped || s.open == len(s.keys) || slices.Contains(s.keys[first:s.open], hash) {
			return false
		}
		s.keys[s.open] = hash
		s.open++
		p, ok := sh.properties[string(key)]
		if !ok {
			p.shape = sh.others
		} else if p.isRequired {
			required++
		}
		if !s.value(p.shape) {
			return false
		}
	}
	members := s.open - first
	s.open = first
	return required == sh.required && sh.members.has(members)
}

func (s *scan) array(sh *shape) bool {
	n := 0
	for s.at++; s.more(); n++ {
		if !s.value(sh.items) {
			return false
		}
	}
	return sh.length.has(n)
}

func (s *scan) text(sh *shape) bool {
	raw, escaped := s.quoted()
	if sh.choices != nil && (escaped || !sh.choices[string(raw)]) {
		return false
	}
	if sh.runes == unbounded {
		return true
	}
	most := 0
	for rest := raw; len(rest) > 0; most++ {
		_, n := utf8.DecodeRune(rest)
		rest = rest[n:]
	}
	const longestEscape = len(`\ud83d\ude00`)
	return sh.runes.has(most) && (!escaped || sh.runes.has((most+longestEscape-1)/longestEscape))
}

func (s *scan) number(sh *shape) bool {
	raw := s.word()
	if sh.types&numberType != 0 && sh.bounds == nil {
		return true
	}
	isWhole := !bytes.ContainsAny(raw, ".eE")
	if !isWhole && sh.types&numberType == 0 {
		return false
	}
	if sh.bounds == nil {
		return true
	}
	if len(raw) > maxNumber {
		return false
	}
	f, err := strconv.ParseFloat(string(raw), 64)
	isExact := isWhole && len(raw) <= exactDigits
	for _, b := range sh.bounds {
		if x := b.sign * f; x < b.limit || x == b.limit && (!b.mayEqual || !isExact) {
			return false
		}
	}
	return err == nil
}
