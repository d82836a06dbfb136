//go:build linux

package faults

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/tenon-gateway/tenon/internal/testenv/process"
	"github.com/tenon-gateway/tenon/sdk/client"
)

const diskFull = "disk is nearly full"

func freeSpace(t *testing.T, dir string) int64 {
	var s syscall.Statfs_t
	check(t, syscall.Statfs(dir, &s))
	return int64(s.Bavail) * s.Bsize
}

// occupy takes disk space without writing it, until release is called.
func occupy(t *testing.T, dir string, size int64) (release func()) {
	f, err := os.CreateTemp(dir, "ballast")
	check(t, err)
	defer f.Close()
	err = syscall.Fallocate(int(f.Fd()), 0, 0, size)
	if errors.Is(err, errors.ErrUnsupported) {
		t.Skip("needs a file system with fallocate")
	}
	check(t, err)
	return func() { check(t, os.Remove(f.Name())) }
}

func awaitReadiness(g *process.Gateway, want int) {
	g.Await(fmt.Sprint("/readyz answers ", want), func() bool { return g.Status("/readyz") == want })
}

func wantNoReopening(t *testing.T, g *process.Gateway) {
	t.Helper()
	if strings.Contains(g.Log(), "reopening storage") {
		t.Error("the database was reopened")
	}
}

func TestDiskReserve(t *testing.T) {
	mostlyWaits(t)
	dir, ctx := t.TempDir(), t.Context()
	free := freeSpace(t, dir)
	margin := min(free/8, 1024*mib) // more than other programs will write or delete meanwhile
	g := tenon.New(t, "--disk-reserve", strconv.FormatInt(free-margin, 10)).Start()
	c := signUp(t, g)
	call(t, c, "n", "append")
	check(t, errors.Join(putObject(t, c, "kept", "v"), putObject(t, c, "doomed", "v"), c.PutKV(ctx, "doomed", []byte("v"), 0)))

	release := occupy(t, dir, 2*margin)
	awaitReadiness(g, http.StatusServiceUnavailable)
	refusesNewDataOnly := func() {
		_, err := c.Call(ctx, "n", "append", nil)
		wantUnavailable(t, "a call that writes", err, diskFull)
		wantUnavailable(t, "a KV write", c.PutKV(ctx, "k", []byte("v"), 0), diskFull)
		wantUnavailable(t, "an object", putObject(t, c, "kept", "other"), diskFull)
		_, err = c.Deploy(ctx, edition(1))
		wantUnavailable(t, "a deploy", err, diskFull)
		if got := call(t, c, "n", "get").Count; got != 1 {
			t.Fatalf("the count is %d, want 1", got)
		}
		wantObject(t, c, "kept", "v")
		_, err = c.LogIn(ctx)
		check(t, errors.Join(err, c.DeleteKV(ctx, "doomed"), c.DeleteObject(ctx, "doomed")))
		wantNoReopening(t, g)
	}
	refusesNewDataOnly()
	g.Stop()
	cache := filepath.Join(g.Dir, "cache")
	check(t, os.RemoveAll(cache))
	g.Start()
	refusesNewDataOnly()
	if cached, _ := filepath.Glob(filepath.Join(cache, "*", "*")); len(cached) > 0 {
		t.Errorf("compiled code went into the reserve: %v", cached)
	}

	release()
	awaitReadiness(g, http.StatusOK)
	if got := call(t, c, "n", "append").Count; got != 2 {
		t.Fatalf("the count is %d, want 2", got)
	}
	g.Await("the alarm rings", func() bool { return call(t, c, "n", "get").Rung == 2 })
	check(t, putObject(t, c, "kept", "other"))
	verifyChains(t, c)
	wantNoReopening(t, g)
}

// fill writes values that do not compress, from many connections, until each is refused.
func fill(t *testing.T, c *client.Client) (acked []string) {
	var mu sync.Mutex
	var writers sync.WaitGroup
	for w := range 16 {
		writers.Go(func() {
			value := make([]byte, 256<<10)
			for n := 0; ; n++ {
				key := fmt.Sprint(w, "-", n)
				_, _ = rand.Read(value[copy(value, key+":"):])
				if err := c.PutKV(t.Context(), key, value, 0); err != nil {
					if !strings.Contains(err.Error(), diskFull) {
						t.Errorf("filling the disk: %v", err)
					}
					return
				}
				mu.Lock()
				acked = append(acked, key)
				mu.Unlock()
			}
		})
	}
	writers.Wait()
	return acked
}

func TestDiskThatFills(t *testing.T) {
	dir, ctx, capacity := t.TempDir(), t.Context(), size[int64](64, 2048)*mib
	if err := syscall.Mount("tmpfs", dir, "tmpfs", 0, fmt.Sprint("size=", capacity)); err != nil {
		t.Skipf("needs permission to mount a tmpfs: %v", err)
	}
	t.Cleanup(func() { check(t, syscall.Unmount(dir, syscall.MNT_DETACH)) })
	g := tenon.New(t)
	g.Dir = filepath.Join(dir, "data")
	c := signUp(t, g.Start())

	// An upload of unknown length is stopped on its way, and leaves nothing.
	if err := c.PutObject(ctx, "endless", io.LimitReader(rand.Reader, capacity), -1); err == nil {
		t.Fatal("an object as large as the disk was stored")
	}
	awaitReadiness(g, http.StatusOK)
	check(t, c.PutObject(ctx, "large", io.LimitReader(rand.Reader, capacity/4), capacity/4))
	acked := fill(t, c)
	left := freeSpace(t, dir)
	if len(acked) == 0 {
		t.Fatal("the disk took no write")
	}
	check(t, c.DeleteObject(ctx, "large"))
	awaitReadiness(g, http.StatusOK)
	call(t, c, "n", "append")
	g.Await("the alarm rings", func() bool { return call(t, c, "n", "get").Rung == 1 })
	wantNoReopening(t, g)
	g.Stop() // which copies the log into a table
	g.Start()

	// Another program takes the last byte.
	call(t, c, "n", "append")
	g.Await("the alarm rings", func() bool { return call(t, c, "n", "get").Rung == 2 })
	check(t, c.PutKV(ctx, "flushed", nil, 0))
	for last := int64(0); last != databaseSize(g); time.Sleep(size(0, 3*time.Second) + 200*time.Millisecond) { // no table is being written
		last = databaseSize(g)
	}
	release := occupy(t, dir, freeSpace(t, dir)-64<<10)
	awaitReadiness(g, http.StatusServiceUnavailable)
	wantUnavailable(t, "a KV write", c.PutKV(ctx, "k", []byte("v"), 0), diskFull)
	for _, key := range acked {
		if value, err := c.GetKV(ctx, key); err != nil || !strings.HasPrefix(string(value), key+":") {
			t.Fatalf("key %s: got %.20q and %v", key, value, err)
		}
	}
	g.Signal(syscall.SIGTERM)
	for _, verb := range []string{"close", "open"} {
		if verb == "open" {
			g.Launch()
		}
		if code := g.Wait(); code != 1 || !strings.Contains(g.Log(), "to "+verb+": no data is lost") {
			t.Fatalf("with no room to %s, the gateway ended with code %d", verb, code)
		}
	}
	release()
	g.Start()
	if got := call(t, c, "n", "append").Count; got != 3 {
		t.Fatalf("the count is %d, want 3", got)
	}
	verifyChains(t, c)
	t.Logf("a disk of %d MiB took an object of %d MiB and %d MiB of values, then refused with %d MiB free; none lost",
		capacity/mib, capacity/4/mib, len(acked)/4, left/mib)
}
