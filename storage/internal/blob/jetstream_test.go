package blob_test

import (
	"context"
	"io"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/storage/internal/blob/jet"
)

func TestJetStream(t *testing.T) {
	f := fixture{T: t, tenant: id.TenantOf("reader")}
	embedded, err := server.NewServer(&server.Options{DontListen: true, JetStream: true, StoreDir: t.TempDir(), NoSigs: true})
	f.must(err)
	embedded.Start()
	defer embedded.WaitForShutdown()
	defer embedded.Shutdown()
	if !embedded.ReadyForConnections(time.Minute) {
		t.Fatal("NATS did not start")
	}
	nc, err := nats.Connect("", nats.InProcessServer(embedded))
	f.must(err)
	defer nc.Close()
	js, err := jetstream.New(nc)
	f.must(err)
	chunks, err := jet.Open(t.Context(), js, 1, slog.Default())
	f.must(err)
	stream, err := js.Stream(t.Context(), "tenon-objects")
	f.must(err)

	var indexes sync.Map
	f.store = jet.Store{Chunks: chunks, IndexOf: func(tenant id.Tenant) jet.Index {
		index, _ := indexes.LoadOrStore(tenant, &mapIndex{entries: map[string]jet.Entry{}})
		return index.(jet.Index)
	}}
	f.tracer = func(f fixture) ([]string, string) {
		prefix := "tenon.objects." + f.tenant.String() + "."
		info, err := stream.Info(f.Context(), jetstream.WithSubjectFilter(prefix+">"))
		f.must(err)
		return slices.Sorted(maps.Keys(info.State.Subjects)), prefix
	}
	runContract(t, f.store, f.tracer)

	// A range across chunks outlives its object's replacement, whose chunks go when it is closed.
	old, _ := io.ReadAll(noise(2 << 20))
	f.put("k", string(old))
	r, _, err := f.store.Get(t.Context(), f.tenant, "k", 1000, 1<<20)
	f.must(err)
	f.put("k", "new")
	got, err := io.ReadAll(r)
	f.must(err)
	f.must(r.Close())
	if left := f.traces(); !slices.Equal(got, old[1000:][:1<<20]) || len(left) != 1 {
		t.Errorf("read %d bytes that may differ, and left %q", len(got), left)
	}
}

// mapIndex stands in for a shard, which the tests of a whole cluster use.
type mapIndex struct {
	sync.Mutex
	entries map[string]jet.Entry
}

func (x *mapIndex) Get(key string) (jet.Entry, error) {
	x.Lock()
	defer x.Unlock()
	return x.entries[key], nil
}

func (x *mapIndex) Begin(jet.Entry) error { return nil }
func (x *mapIndex) End(jet.Entry, bool)   {}

func (x *mapIndex) Swap(key string, e jet.Entry) (jet.Entry, error) {
	x.Lock()
	defer x.Unlock()
	old := x.entries[key]
	if x.entries[key] = e; e.Upload == "" {
		delete(x.entries, key)
	}
	return old, nil
}

func (x *mapIndex) List(prefix, after string, limit int) (found []jet.Entry, _ error) {
	x.Lock()
	defer x.Unlock()
	for _, key := range slices.Sorted(maps.Keys(x.entries)) {
		if strings.HasPrefix(key, prefix) && key > after && len(found) < limit {
			found = append(found, x.entries[key])
		}
	}
	return found, nil
}

func (x *mapIndex) Clear(context.Context) error {
	x.Lock()
	defer x.Unlock()
	clear(x.entries)
	return nil
}
