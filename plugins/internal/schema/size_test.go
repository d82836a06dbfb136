package schema

import (
	"fmt"
	"runtime"
	"strings"
	"sync"
	"testing"
)

func fields(n int, field func(i int) string) string {
	parts := make([]string, n)
	for i := range parts {
		parts[i] = fmt.Sprintf(`"f%d":%s`, i, field(i))
	}
	return `{"properties":{` + strings.Join(parts, ",") + `}}`
}

func TestADroppedSchemaChecksAsBefore(t *testing.T) {
	s := mustCompile(t, `{"items":{"pattern":"^\\p{L}{1,64}$"}}`)
	for input, want := range map[string]string{`["zoë"]`: "<nil>", `["z0e"]`: `at /0: must match the pattern ^\p{L}{1,64}$`} {
		if s.Drop(); s.Size() != 0 {
			t.Errorf("a dropped schema has %d bytes", s.Size())
		}
		if got := fmt.Sprint(s.Validate([]byte(input), new(sync.Mutex))); got != want || s.Size() == 0 {
			t.Errorf("%s: got %s, and a size of %d", input, got, s.Size())
		}
	}
}

// BenchmarkSize reports the live heap of a compiled schema over its Size, which should not pass 1.
func BenchmarkSize(b *testing.B) {
	pattern := func(form string) func(int) string {
		return func(i int) string { return fmt.Sprintf(`{"pattern":"^k%d-%s$"}`, i, form) }
	}
	for name, source := range map[string]string{
		"one":      `{}`,
		"plain":    fields(1000, func(int) string { return `{"type":"string","maxLength":9}` }),
		"empty":    fields(3000, func(int) string { return `{}` }),
		"enum":     `{"enum":[` + strings.Repeat(`"some value",`, 20_000) + `0]}`,
		"unicode":  fields(9, pattern(`[\\p{L}\\p{N}]{1,64}`)),
		"letter":   fields(200, pattern(`\\p{L}+`)),
		"repeated": fields(100, pattern(`[a-z0-9]{1,100}`)),
		"long":     fields(50, pattern(`[a-z0-9]{1,400}`)),
		"choices":  fields(100, pattern(`(a?b?c?d?e?f?g?h?i?j?k?l?m?n?o?p?q?r?s?t?u?v?w?x?y?z?)`)),
	} {
		b.Run(name, func(b *testing.B) {
			live := func() int64 {
				var m runtime.MemStats
				runtime.GC()
				runtime.ReadMemStats(&m)
				return int64(m.HeapAlloc)
			}
			var kept []*Schema
			before := live()
			for b.Loop() {
				s, err := Compile([]byte(source))
				if err != nil {
					b.Fatal(err)
				}
				kept = append(kept, s)
			}
			b.ReportMetric(float64(live()-before)/float64(len(kept))/float64(kept[0].Size()), "heap/size")
			runtime.KeepAlive(kept)
		})
	}
}
