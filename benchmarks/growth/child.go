//go:build linux

package main

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"os"
	"reflect"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"strings"
	"syscall"
	"time"

	"github.com/tenon-gateway/tenon/internal/gc"
	tenon "github.com/tenon-gateway/tenon/runtime"
)

// childVariable holds the settings of a process that is to be a gateway.
const childVariable = "GROWTH_GATEWAY"

// guestMemory is what each instance maps, and so how instances are counted from outside.
const guestMemory = 64 << 20

type settings struct {
	Dir, Listen, Metrics string
	// Descriptors, unless 0, is the most that the process may open.
	Descriptors uint64
	Limits      map[string]string
}

// vitals is what a gateway's process says of itself.
type vitals struct {
	URL          string
	Opening, CPU time.Duration
	// Heap is what is live after a collection. PeakHeap includes garbage, sampled every 10 ms.
	Heap, PeakHeap  int64
	Code, Instances int64
	// Resident is the anonymous memory after a collection, and Charged what the gateway has on its books.
	Resident, Charged int64
}

// serveIfChild does not return in the process of a gateway or a quiet tenant.
func serveIfChild() {
	for variable, run := range map[string]func(string) error{childVariable: serve, quietVariable: beQuiet} {
		if encoded := os.Getenv(variable); encoded != "" {
			if err := run(encoded); err != nil {
				fmt.Fprintln(os.Stderr, variable+":", err)
				os.Exit(1)
			}
			os.Exit(0)
		}
	}
}

// serve answers each line of standard input with its vitals, which include memory if the line is
// "memory". It stops when the input ends, so it cannot outlive its parent.
func serve(encoded string) (err error) {
	var s settings
	if err := json.Unmarshal([]byte(encoded), &s); err != nil {
		return err
	}
	if s.Descriptors > 0 {
		if err := syscall.Setrlimit(syscall.RLIMIT_NOFILE, &syscall.Rlimit{Cur: s.Descriptors, Max: s.Descriptors}); err != nil {
			return err
		}
	}
	start := time.Now()
	gc.Tune()
	g, err := tenon.Open(tenon.Config{
		DataDir: s.Dir, Listen: s.Listen, Limits: s.Limits, OpenEnrollment: true, PurgeGrace: new(time.Duration), MetricsListen: s.Metrics,
		Logger: slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: slog.LevelError})),
	})
	if err != nil {
		return err
	}
	v := vitals{URL: g.URL(), Opening: time.Since(start)}
	served := make(chan error, 1)
	go func() { served <- g.Serve() }()
	defer func() { err = errors.Join(err, g.Close(), <-served) }()

	questions := make(chan string)
	go func() { // ends with the input or the process
		defer close(questions)
		for lines := bufio.NewScanner(os.Stdin); lines.Scan(); {
			questions <- lines.Text()
		}
	}()
	for tick := time.Tick(10 * time.Millisecond); ; {
		select {
		case <-tick:
			v.PeakHeap = max(v.PeakHeap, heap())
		case question, open := <-questions:
			if !open {
				return nil
			}
			if question == "charges" {
				if err := v.weigh(g.MetricsURL()); err != nil {
					return err
				}
			}
			if err := errors.Join(v.update(question == "memory"), json.NewEncoder(os.Stdout).Encode(v)); err != nil {
				return err
			}
		}
	}
}

func heap() int64 {
	sample := []metrics.Sample{{Name: "/memory/classes/heap/objects:bytes"}}
	metrics.Read(sample)
	return int64(sample[0].Value.Uint64())
}

func (v *vitals) update(memory bool) error {
	var usage syscall.Rusage
	if err := syscall.Getrusage(syscall.RUSAGE_SELF, &usage); err != nil {
		return err
	}
	v.CPU = time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
	if !memory {
		return nil
	}
	v.PeakHeap = max(v.PeakHeap, heap())
	runtime.GC()
	runtime.GC() // a sync.Pool survives one
	v.Heap = heap()
	return v.countMappings()
}

// weigh takes the greater of the charges before and after a collection, since a load goes on meanwhile.
func (v *vitals) weigh(metricsURL string) error {
	before, err := charged(metricsURL)
	if err != nil {
		return err
	}
	runtime.GC()
	debug.FreeOSMemory()
	status, err := os.ReadFile("/proc/self/status")
	if err != nil {
		return err
	}
	after, err := charged(metricsURL)
	v.Resident, v.Charged = int64(numberAfter(string(status), "RssAnon:"))<<10, max(before, after)
	return err
}

func charged(metricsURL string) (int64, error) {
	reply, err := http.Get(metricsURL + "/metrics")
	if err != nil {
		return 0, err
	}
	defer reply.Body.Close()
	text, err := io.ReadAll(reply.Body)
	return int64(numberAfter(string(text), "tenon_charged_memory_bytes ")), err
}

// numberAfter returns the number on the line that starts with name, or 0.
func numberAfter(text, name string) (n float64) {
	_, rest, _ := strings.Cut(text, "\n"+name)
	_, _ = fmt.Sscan(rest, &n)
	return n
}

// countMappings asks the kernel, not the gateway's own books. Compiled code is the anonymous
// executable memory, and instances are the anonymous memory that is mapped without reserve.
func (v *vitals) countMappings() error {
	smaps, err := os.ReadFile("/proc/self/smaps")
	if err != nil {
		return err
	}
	// The race detector also maps without reserve, but far from where the kernel would choose.
	probe, err := syscall.Mmap(-1, 0, 1, syscall.PROT_NONE, syscall.MAP_PRIVATE|syscall.MAP_ANON)
	if err != nil {
		return err
	}
	defer func() { _ = syscall.Munmap(probe) }()
	usual := uint64(reflect.ValueOf(probe).Pointer())

	v.Code, v.Instances = 0, 0
	var size int64 // of the mapping being described, if it is anonymous
	for line := range strings.Lines(string(smaps)) {
		switch fields := strings.Fields(line); {
		case fields[0] == "VmFlags:":
			if strings.Contains(line, " ex") {
				v.Code += size
			} else if strings.Contains(line, " wr") && strings.Contains(line, " nr") {
				v.Instances += size / guestMemory
			}
		case !strings.HasSuffix(fields[0], ":"):
			var from, to uint64
			if _, err := fmt.Sscanf(fields[0], "%x-%x", &from, &to); err != nil {
				return fmt.Errorf("read /proc/self/smaps: %w", err)
			}
			if size = 0; len(fields) == 5 && max(from, usual)-min(from, usual) < 1<<40 {
				size = int64(to - from)
			}
		}
	}
	return nil
}
