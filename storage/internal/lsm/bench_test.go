package lsm

import (
	"io"
	"os"
	"testing"
	"time"
)

// BenchmarkVerify gives the check's speed, and its time as a multiple of only reading the same files.
func BenchmarkVerify(b *testing.B) {
	for name, size := range map[string]int{"tables": kib, "value logs": mib} {
		b.Run(name, func(b *testing.B) {
			d := open(b, b.TempDir())
			put(b, d, 0, 256*mib/size, 0, size)
			must(b, d.Reopen())
			must(b, d.flatten(func([]sizedTable) bool { return true }))
			b.SetBytes(sizeOf(b, d.dir, "*.sst") + sizeOf(b, d.dir, "*.vlog"))
			var reading, checking time.Duration
			for b.Loop() {
				began := time.Now()
				must(b, d.Verify(b.Context()))
				checking += time.Since(began)
				b.StopTimer()
				began = time.Now()
				for _, name := range append(names(b, d.dir, "*.sst"), names(b, d.dir, "*.vlog")...) {
					if info, err := os.Stat(name); err == nil && info.Size() != 2*valueLogSize {
						f, err := os.Open(name)
						must(b, err)
						_, _ = io.CopyBuffer(struct{ io.Writer }{io.Discard}, struct{ io.Reader }{f}, make([]byte, mib))
						must(b, f.Close())
					}
				}
				reading += time.Since(began)
				b.StartTimer()
			}
			b.ReportMetric(float64(checking)/float64(reading), "x-reading")
		})
	}
}
