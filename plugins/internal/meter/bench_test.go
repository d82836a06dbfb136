package meter

import (
	"context"
	"maps"
	"math"
	"slices"
	"sort"
	"testing"
	"time"

	"github.com/tetratelabs/wazero/api"
)

// BenchmarkOverhead runs each kernel unmetered and metered by turns, and compares their best
// times, which other load on the machine disturbs least.
func BenchmarkOverhead(b *testing.B) {
	h, wasm := compilingHost(b), fixture(b, "kernels")
	h.slice = 50_000 // as the gateway hands out
	plain, metered := h.plain(wasm), h.metered(wasm)
	for _, name := range kernels {
		b.Run(name, func(b *testing.B) {
			best := [2]time.Duration{math.MaxInt64, math.MaxInt64}
			fns := [2]api.Function{plain.ExportedFunction(name), metered.ExportedFunction(name)}
			for b.Loop() {
				for i, fn := range fns {
					start := time.Now()
					if _, err := fn.Call(context.Background(), 2); err != nil {
						b.Fatal(err)
					}
					best[i] = min(best[i], time.Since(start))
				}
			}
			b.ReportMetric(float64(best[1])/float64(best[0]), "metered/plain")
		})
	}
}

// BenchmarkHostileCompile compiles each hostile shape at the largest size that Rewrite accepts.
// Run it after upgrading wazero, to see whether the weights in effort.go still hold.
func BenchmarkHostileCompile(b *testing.B) {
	for _, name := range slices.Sorted(maps.Keys(hostileShapes)) {
		b.Run(name, func(b *testing.B) {
			shape := hostileShapes[name]
			n := sort.Search(1<<18, func(n int) bool {
				_, err := Rewrite(shape(n + 1).binary())
				return err != nil
			})
			wasm := mustRewrite(b, shape(n).binary()).Binary
			b.ReportAllocs()
			for b.Loop() {
				if _, err := compilingHost(b).runtime.CompileModule(context.Background(), wasm); err != nil {
					b.Fatal(err)
				}
			}
			b.ReportMetric(float64(n), "n")
		})
	}
}
