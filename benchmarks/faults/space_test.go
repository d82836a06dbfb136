//go:build linux

package faults

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/tenon-gateway/tenon/internal/testenv/process"
	"github.com/tenon-gateway/tenon/sdk/client"
)

// databaseSize is what the files take on the disk.
func databaseSize(g *process.Gateway) (size int64) {
	files, _ := os.ReadDir(filepath.Join(g.Dir, "db"))
	for _, f := range files {
		if info, err := f.Info(); err == nil {
			size += info.Sys().(*syscall.Stat_t).Blocks * 512
		}
	}
	return size
}

// overwrite writes total bytes round a set of keys, from four connections, and returns the last values' starts.
func overwrite(t *testing.T, c *client.Client, sizes []int, live, total int64) map[string][]byte {
	var mu sync.Mutex
	var writers sync.WaitGroup
	last := map[string][]byte{}
	for w := range 4 {
		writers.Go(func() {
			value := make([]byte, sizes[w%len(sizes)])
			_, _ = rand.Read(value)
			keys := max(live/4/int64(len(value)), 1)
			for n := range total / 4 / int64(len(value)) {
				key := fmt.Sprint(w, "-", n*7919%keys)
				_, _ = rand.Read(value[:16])
				if err := c.PutKV(t.Context(), key, value, 0); err != nil {
					t.Error(err)
					return
				}
				mu.Lock()
				last[key] = bytes.Clone(value[:16])
				mu.Unlock()
			}
		})
	}
	writers.Wait()
	return last
}

func TestOverwritingKeepsTheDatabaseWithinItsBound(t *testing.T) {
	type load struct {
		sizes       []int
		live, total int64
	}
	for _, l := range size([]load{{[]int{mib}, 4 * mib, 900 * mib}}, []load{
		{[]int{mib}, 4 * mib, 4096 * mib}, {[]int{60 << 10}, 4 * mib, 3072 * mib},
		{[]int{60 << 10, mib}, 4 * mib, 4096 * mib}, {[]int{60 << 10, 256 << 10}, 400 * mib, 4096 * mib}}) {
		t.Run(fmt.Sprint(l.sizes, "_", l.live/mib, "MiB"), func(t *testing.T) {
			g := tenon.New(t, "--rate-limit", "1000000").Start()
			c := signUp(t, g)
			var peak atomic.Int64
			written := make(chan struct{})
			var watching sync.WaitGroup
			watching.Go(func() {
				for {
					select {
					case <-written:
						return
					case <-time.After(20 * time.Millisecond):
						peak.Store(max(peak.Load(), databaseSize(g)))
					}
				}
			})
			began := time.Now()
			last := overwrite(t, c, l.sizes, l.live, l.total)
			close(written)
			if watching.Wait(); peak.Load() > 768*mib+3*l.live {
				t.Errorf("the database grew to %d MiB", peak.Load()/mib)
			}
			took := time.Since(began)
			g.Kill()
			g.Start()
			for key, start := range last {
				if got, err := c.GetKV(t.Context(), key); err != nil || !bytes.HasPrefix(got, start) {
					t.Fatalf("key %s: got %d bytes and %v", key, len(got), err)
				}
			}
			t.Logf("%d MiB written over %d MiB in %v; the database peaked at %d MiB", l.total/mib, l.live/mib, took.Round(time.Second), peak.Load()/mib)
		})
	}
}

func TestDeletingEmptiesAFullDisk(t *testing.T) {
	mostlyWaits(t)
	for name, way := range map[string]struct {
		size  int
		empty func(t *testing.T, c *client.Client, keys int)
	}{
		"large values, deleted": {mib, func(t *testing.T, c *client.Client, keys int) {
			for n := range keys {
				check(t, c.DeleteKV(t.Context(), fmt.Sprint(n)))
			}
		}},
		"small values, cleared": {40 << 10, func(t *testing.T, c *client.Client, _ int) { check(t, c.ClearKV(t.Context())) }},
		"small values, purged":  {40 << 10, func(t *testing.T, c *client.Client, _ int) { check(t, c.DeleteTenant(t.Context())) }},
	} {
		t.Run(name, func(t *testing.T) {
			mostlyWaits(t)
			dir, capacity := t.TempDir(), size[int64](96, 3072)*mib
			if err := syscall.Mount("tmpfs", dir, "tmpfs", 0, fmt.Sprint("size=", capacity)); err != nil {
				t.Skipf("needs permission to mount a tmpfs: %v", err)
			}
			t.Cleanup(func() { check(t, syscall.Unmount(dir, syscall.MNT_DETACH)) })
			g := tenon.New(t, "--purge-grace", "0", "--rate-limit", "1000000")
			g.Dir = filepath.Join(dir, "data")
			other, c := signUp(t, g.Start()), signUp(t, g)
			putBalances(t, other)
			value, keys := make([]byte, way.size), 0
			for refusedAt := time.Now(); time.Since(refusedAt) < size(0, 10*time.Second) || keys == 0; time.Sleep(50 * time.Millisecond) {
				for {
					_, _ = rand.Read(value)
					if err := c.PutKV(t.Context(), fmt.Sprint(keys), value, 0); err != nil {
						wantUnavailable(t, "filling the disk", err, diskFull)
						break
					}
					keys, refusedAt = keys+1, time.Now()
				}
			}
			if stored := int64(keys * way.size); way.size < 64<<10 && stored > capacity/2 {
				t.Errorf("tables of %d MiB leave no room to merge them", stored/mib)
			}
			full, began := databaseSize(g), time.Now()
			way.empty(t, c, keys)
			g.Await("the space is back", func() bool { return databaseSize(g) < full/4 })
			awaitReadiness(g, http.StatusOK)
			t.Logf("%d MiB of values took %d MiB, and %v after they went, %d MiB", keys*way.size/mib, full/mib, time.Since(began).Round(time.Second), databaseSize(g)/mib)
			check(t, other.PutKV(t.Context(), "k", value, 0))
			wantBalances(t, other)
			if strings.Contains(g.Log(), "level=WARN") {
				t.Error("the gateway has warned")
			}
		})
	}
}
