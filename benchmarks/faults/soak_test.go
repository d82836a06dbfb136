//go:build linux

package faults

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tenon-gateway/tenon/internal/testenv/process"
	"github.com/tenon-gateway/tenon/sdk/client"
)

var soak = flag.Duration("soak", 0, "length of the soak (default 8s, or 20m with -long)")

// chore is one kind of work, done at a fixed rate.
type chore struct {
	name      string
	perSecond float64
	do        func(n int) error
}

func chores(t *testing.T, g *process.Gateway) []chore {
	ctx, tenants := t.Context(), []*client.Client{signUp(t, g), signUp(t, g), signUp(t, g)}
	of := func(n int) *client.Client { return tenants[n%len(tenants)] }
	value, operator := strings.Repeat("v", 4096), client.NewOperator(g.Dir)
	return []chore{
		{"calls with alarms", 50, func(n int) error { // nodes come into use, and go out of it for ever
			_, _, err := of(n).CallOnce(ctx, fmt.Sprint(n), fmt.Sprint("n", n/30), "append", nil)
			return err
		}},
		{"reading calls", 100, func(n int) error {
			_, err := of(n).Call(ctx, fmt.Sprint("n", n%100), "get", nil)
			return err
		}},
		{"KV round trips", 25, func(n int) error {
			key := fmt.Sprint("k", n%500)
			put := of(n).PutKV(ctx, key, []byte(value), time.Minute)
			_, get := of(n).GetKV(ctx, key)
			return errors.Join(put, get)
		}},
		{"objects", 5, func(n int) error {
			key := fmt.Sprint("o", n)
			put := putObject(t, of(n), key, value)
			_, get := getObject(t, of(n), key)
			return errors.Join(put, get, of(n).DeleteObject(ctx, key))
		}},
		{"sockets", 20, func(n int) error {
			s, err := of(n).Dial(ctx, fmt.Sprint("s", n), nil)
			if err != nil {
				return err
			}
			return errors.Join(echo(s), s.Close())
		}},
		{"redeploys", 0.5, func(n int) error {
			_, err := of(n).Deploy(ctx, edition(n))
			return err
		}},
		{"tenants purged", 0.5, func(int) error {
			c, err := trySignUp(ctx, g)
			if err != nil {
				return err
			}
			who, err := c.Tenant(ctx)
			_, called := c.Call(ctx, "n", "append", nil)
			if err := errors.Join(err, called, putObject(t, c, "o", value), c.DeleteTenant(ctx)); err != nil {
				return err
			}
			for deadline := time.Now().Add(process.Patience); time.Now().Before(deadline); time.Sleep(50 * time.Millisecond) {
				if _, err := operator.Tenant(ctx, who.ID); status(err) == http.StatusNotFound {
					return nil
				}
			}
			return fmt.Errorf("tenant %s was not purged", who.ID)
		}},
	}
}

func median(values []int64) int64 { return slices.Sorted(slices.Values(values))[len(values)/2] }

func TestSoak(t *testing.T) {
	mostlyWaits(t)
	duration := *soak
	if duration <= 0 {
		duration = size(8*time.Second, 20*time.Minute)
	}
	// What is idle must go well within the first quarter, which is not judged.
	g := tenon.New(t, "--purge-grace", "0", "--idle-timeout", max(duration/40, time.Second).String()).Start()
	all := chores(t, g)
	done := make([]atomic.Int64, len(all))
	ctx, stop := context.WithCancel(t.Context())
	var workers sync.WaitGroup
	defer workers.Wait()
	defer stop()
	for i, c := range all {
		workers.Go(func() {
			ticker := time.NewTicker(time.Duration(float64(time.Second) / c.perSecond))
			defer ticker.Stop()
			for ; ctx.Err() == nil; <-ticker.C {
				if err := c.do(int(done[i].Add(1))); err != nil {
					t.Errorf("%s: %v", c.name, err)
					return
				}
			}
		})
	}

	// Badger's memtables and block cache fill for hours at this rate, up to fixed sizes. So the heap
	// is judged without them, and all memory only against a ceiling.
	const ceiling = 768
	tables := func() int64 { // which grow with the audit logs, and each take a descriptor and a mapping
		files, _ := filepath.Glob(filepath.Join(g.Dir, "db", "*.sst"))
		return int64(len(files))
	}
	gauges := []struct {
		name    string
		read    func() int64
		slack   int64 // for work in progress and the error of sampling; below 0, it is not judged
		samples []int64
	}{
		{name: "goroutines", read: g.Goroutines, slack: 15},
		{name: "tables", read: tables, slack: -1},
		{name: "other descriptors", read: func() int64 { return g.Files() - tables() }, slack: 15},
		{name: "other mappings", read: func() int64 { return g.Mappings() - tables() }, slack: 40},
		{name: "KiB of heap outside Badger", read: func() int64 { return g.Heap().Own >> 10 }, slack: 6 << 10},
		{name: "MiB resident", read: func() int64 { return g.Memory() / mib }, slack: -1},
	}
	quarter, began := min(max(int(duration/(8*time.Second)), 3), 15), time.Now()
	for i := 1; i <= 4*quarter && !t.Failed(); i++ {
		time.Sleep(time.Until(began.Add(duration * time.Duration(i) / time.Duration(4*quarter))))
		for i := range gauges {
			gauges[i].samples = append(gauges[i].samples, gauges[i].read())
		}
		if memory := g.Memory() / mib; memory > ceiling {
			t.Errorf("%d MiB resident, over the ceiling of %d", memory, ceiling)
		}
	}
	if t.Failed() {
		return
	}
	var work []string
	for i, c := range all {
		work = append(work, fmt.Sprint(done[i].Load(), " ", c.name))
	}
	t.Logf("%s at %.0f%% of one core: %s", duration, 100*g.CPUSeconds()/time.Since(began).Seconds(), strings.Join(work, ", "))
	for _, gauge := range gauges {
		var medians []int64
		for samples := range slices.Chunk(gauge.samples, quarter) {
			medians = append(medians, median(samples))
		}
		t.Logf("%s, by quarter: %v", gauge.name, medians)
		if gauge.slack >= 0 && medians[3] > medians[1]+gauge.slack {
			t.Errorf("%s grew by more than %d: %v", gauge.name, gauge.slack, gauge.samples)
		}
	}
}
