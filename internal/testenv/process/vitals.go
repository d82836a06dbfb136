//go:build linux

package process

import (
	"fmt"
	"io"
	"math"
	"net/http"
	"os"
	"strings"
)

func (g *Gateway) proc(name string) string {
	return fmt.Sprintf("/proc/%d/%s", g.cmd.Process.Pid, name)
}

func (g *Gateway) check(err error) {
	g.t.Helper()
	if err != nil {
		g.t.Fatal(err)
	}
}

// numberAfter returns the number that follows label in text.
func (g *Gateway) numberAfter(text, label string) (n int64) {
	g.t.Helper()
	_, rest, _ := strings.Cut(text, label)
	if _, err := fmt.Sscan(rest, &n); err != nil {
		g.t.Fatalf("no number after %q in %.200q", label, text)
	}
	return n
}

func (g *Gateway) readProc(name string) string {
	g.t.Helper()
	text, err := os.ReadFile(g.proc(name))
	g.check(err)
	return string(text)
}

// Memory returns the resident bytes that no file backs, and that the kernel so cannot take back.
func (g *Gateway) Memory() int64 { return g.numberAfter(g.readProc("status"), "RssAnon:") << 10 }

// Mappings counts the regions of memory. Each instance and each compiled plugin has its own.
func (g *Gateway) Mappings() int64 { return int64(strings.Count(g.readProc("maps"), "\n")) }

// Files counts the open file descriptors.
func (g *Gateway) Files() int64 {
	g.t.Helper()
	open, err := os.ReadDir(g.proc("fd"))
	g.check(err)
	return int64(len(open))
}

// CPUSeconds returns the processor time used so far.
func (g *Gateway) CPUSeconds() float64 {
	const userTime, systemTime, ticksPerSecond = 11, 12, 100
	_, afterName, _ := strings.Cut(g.readProc("stat"), ") ")
	fields := strings.Fields(afterName)
	return float64(g.numberAfter(fields[userTime], "")+g.numberAfter(fields[systemTime], "")) / ticksPerSecond
}

func (g *Gateway) profile(query string) string {
	g.t.Helper()
	resp, err := g.HTTP.Get("http://" + g.metrics + "/debug/pprof/" + query)
	g.check(err)
	defer resp.Body.Close()
	text, err := io.ReadAll(resp.Body)
	g.check(err)
	if resp.StatusCode != http.StatusOK {
		g.t.Fatalf("profile %s: %s", query, resp.Status)
	}
	return string(text)
}

// Goroutines counts them.
func (g *Gateway) Goroutines() int64 { return g.numberAfter(g.profile("goroutine?debug=1"), "total") }

// Heap is what a garbage collection leaves, in bytes.
type Heap struct {
	Live, Stacks int64
	// Own is the part of Live that Badger did not allocate. It is estimated from samples.
	Own int64
}

// Heap collects garbage, and measures.
func (g *Gateway) Heap() Heap {
	const sampleEvery = 512 << 10 // Go's default
	g.profile("heap?gc=1")        // a sync.Pool keeps its content through one collection
	text := g.profile("heap?gc=1&debug=1")
	h := Heap{Live: g.numberAfter(text, "# HeapAlloc ="), Stacks: g.numberAfter(text, "# Stack =")}
	_, samples, _ := strings.Cut(text, "\n")
	for sample := range strings.SplitSeq(samples, "\n\n") {
		var objects, size float64
		if _, err := fmt.Sscanf(sample, "%f: %f", &objects, &size); err == nil && size > 0 && !strings.Contains(sample, "github.com/dgraph-io/") {
			h.Own += int64(size / (1 - math.Exp(-size/objects/sampleEvery)))
		}
	}
	return h
}

// PID returns the ID of the latest process.
func (g *Gateway) PID() int { return g.cmd.Process.Pid }
