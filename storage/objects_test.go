package storage

import (
	"context"
	"errors"
	"io"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/tenon-gateway/tenon/internal/fault"
)

func TestObjects(t *testing.T) {
	f := newFixture(t)
	f.limits.Object = 100
	ctx := t.Context()
	put := func(tenant *Tenant, key string, n int, declared int64) error {
		return tenant.Objects().Put(ctx, key, strings.NewReader(strings.Repeat("x", n)), declared)
	}
	wantBytes := func(t *testing.T, tenant *Tenant, want int64) {
		t.Helper()
		if got := storedBytes(t, tenant); got != want {
			t.Fatalf("%d bytes are counted, want %d", got, want)
		}
	}

	t.Run("accounting and the size limit", func(t *testing.T) {
		a := f.tenant(t.Name())
		must(t, put(a, "key", 100, 100))
		must(t, put(a, "key", 100, -1))
		wantBytes(t, a, 103)
		must(t, put(a, "key", 10, -1))
		wantError(t, put(a, "key", 101, 101), fault.TooLarge)
		wantError(t, put(a, "key", 101, -1), fault.TooLarge)
		wantError(t, put(a, strings.Repeat("k", 901), 1, 1), fault.TooLarge)
		wantBytes(t, a, 13)
		if list, err := a.Objects().List(ctx, "", "", 10); err != nil || len(list) != 1 || list[0].Size != 10 {
			t.Fatalf("after refused uploads: %v, %v", list, err)
		}
		for range 2 {
			must(t, a.Objects().Delete(ctx, "key"))
			wantBytes(t, a, 0)
		}
	})

	t.Run("a count that comes late records what is there", func(t *testing.T) {
		a := f.tenant(t.Name())
		must(t, put(a, "key", 50, 50))
		c, err := a.beginChange("key", true)
		must(t, err)
		must(t, c.count(ctx, 0)) // of a delete that took effect before the put
		wantBytes(t, a, 53)
	})

	t.Run("uploads are bounded for each tenant", func(t *testing.T) {
		a := f.tenant(t.Name())
		body, sender := io.Pipe()
		var wg sync.WaitGroup
		for i := range maxUploads {
			wg.Go(func() {
				if err := a.Objects().Put(ctx, strconv.Itoa(i), body, -1); err != nil {
					t.Error(err)
				}
			})
		}
		eventually(t, "all places are taken", func() bool { return len(a.uploads) == maxUploads })
		stopped, stop := context.WithCancel(ctx)
		stop()
		for _, ctx := range []context.Context{ctx, stopped} {
			if err := a.Objects().Put(ctx, "more", strings.NewReader(""), 0); !errors.Is(err, fault.Overloaded) {
				t.Errorf("one upload too many gave %v", err)
			}
		}
		other := put(f.tenant("other"), "key", 1, 1)
		sender.Close()
		wg.Wait()
		must(t, other)
		must(t, put(a, "more", 1, 1))
	})

	t.Run("Close closes the object store", func(t *testing.T) {
		must(t, f.Close())
		_, err := f.tenant("other").Objects().Stat(ctx, "key")
		wantError(t, err, fault.Unavailable)
	})
}
