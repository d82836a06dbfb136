// Package safejson encodes JSON that holds nothing a terminal would obey.
package safejson

import (
	"bytes"
	"encoding/json"
	"fmt"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/tenon-gateway/tenon/internal/text"
)

// Encode returns v as JSON, on one line if indent is empty. JSON lets a string hold C1
// controls and marks that reorder text as they are; here they become escapes of the same value.
func Encode(v any, indent string) (string, error) {
	var encoded bytes.Buffer
	enc := json.NewEncoder(&encoded)
	enc.SetEscapeHTML(false)
	enc.SetIndent("", indent)
	if err := enc.Encode(v); err != nil {
		return "", err
	}
	var safe strings.Builder
	for _, r := range strings.TrimSuffix(encoded.String(), "\n") {
		if r < utf8.RuneSelf-1 || text.Printable(string(r)) == string(r) {
			safe.WriteRune(r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			fmt.Fprintf(&safe, `\u%04x`, unit)
		}
	}
	return safe.String(), nil
}
