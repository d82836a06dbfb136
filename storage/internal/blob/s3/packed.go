package s3

import (
	"strings"
	"unicode/utf8"
)

// A packed name holds any key in ASCII, which no server normalizes. Like a plain name it sorts as
// its key does and fits 1,024 bytes. That leaves no room for escapes, so the key is read as digits
// of base 120, one for each of its bytes, and each 15 of those are written as 16 of base 90.
const (
	// ownMark starts every name that is not a plain one. It sorts below all of those.
	ownMark    = "!!/"
	packedMark = ownMark + "_"
	firstPlain = "!a" // sorts above ownMark, and below every plain name

	keyBase, keyBlock   = 120, 15
	nameBase, nameBlock = 90, 16
	nameDigits          = "!#$%&'()*+,-0123456789:;<=>?@ABCDEFGHIJKLMNOPQRSTUVWXYZ[]^_`abcdefghijklmnopqrstuvwxyz{|}~"
)

// runeDigits has, for each length of a character in UTF-8, the first such character and the
// number that stands for it. A longer character starts with a higher digit, and none starts with 0,
// which fills the last block.
var runeDigits = [...]struct{ first, number rune }{
	1: {' ', 1},
	2: {0x80, 97 * keyBase},
	3: {0x800, 113 * keyBase * keyBase},
	4: {0x10000, 118 * keyBase * keyBase * keyBase},
}

func toDigits(key string) []byte {
	digits := make([]byte, 0, len(key)+keyBlock)
	for _, r := range key {
		size := utf8.RuneLen(r)
		number := runeDigits[size].number + r - runeDigits[size].first
		digits = digits[:len(digits)+size]
		for i := range size {
			digits[len(digits)-1-i], number = byte(number%keyBase), number/keyBase
		}
	}
	return digits
}

func fromDigits(digits []byte) string {
	var (
		key    []byte
		number rune
		size   int
	)
	for _, digit := range digits {
		number, size = number*keyBase+rune(digit), size+1
		if number == 0 {
			break
		}
		if size == utf8.UTFMax || number*keyBase < runeDigits[size+1].number {
			key = utf8.AppendRune(key, runeDigits[size].first+number-runeDigits[size].number)
			number, size = 0, 0
		}
	}
	return string(key)
}

// rebase writes a number in another base, with the given count of digits.
func rebase(digits []byte, from, to, count int) []byte {
	out := make([]byte, count)
	for _, digit := range digits {
		carry := int(digit)
		for i := count - 1; i >= 0; i-- {
			carry += int(out[i]) * from
			out[i], carry = byte(carry%to), carry/to
		}
	}
	return out
}

// pack returns the packed name of a valid key.
func pack(key string) string {
	name := []byte(packedMark)
	digits := toDigits(key)
	for i := 0; i < len(digits); i += keyBlock {
		if i > 0 && i/keyBlock*nameBlock%maxPiece == 0 {
			name = append(name, cutMark...)
		}
		for _, digit := range rebase(digits[i:i+keyBlock], keyBase, nameBase, nameBlock) { // the spare capacity is zeros
			name = append(name, nameDigits[digit])
		}
	}
	return string(name)
}

// unpack reports false for a name that pack does not give.
func unpack(name string) (string, bool) {
	text := []byte(strings.ReplaceAll(strings.TrimPrefix(name, packedMark), cutMark, ""))
	for i, c := range text {
		text[i] = byte(strings.IndexByte(nameDigits, c))
	}
	var digits []byte
	for ; len(text) >= nameBlock; text = text[nameBlock:] {
		digits = append(digits, rebase(text[:nameBlock], nameBase, keyBase, keyBlock)...)
	}
	key := fromDigits(digits)
	return key, pack(key) == name
}
