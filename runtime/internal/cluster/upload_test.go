package cluster

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"log/slog"
	"net"
	"sync"
	"testing"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/tenon-gateway/tenon/internal/hybrid"
	"github.com/tenon-gateway/tenon/internal/limits"
	"github.com/tenon-gateway/tenon/storage"
)

func alwaysWanted(context.Context) error { return nil }

// roundTrip uploads and downloads values of half a MiB, and calls midway in the middle of each.
func roundTrip(t *testing.T, m *Member, values int, midway func()) {
	sent, received := sha256.New(), sha256.New()
	_, err := m.upload(t.Context(), "o", alwaysWanted, func(page func([]storage.Write) error) (err error) {
		for n := 0; n < values && err == nil; n++ {
			if n == values/2 {
				midway()
			}
			w := noise(n)
			sent.Write(w.Value)
			err = page([]storage.Write{w})
		}
		return err
	})
	check(t, err)
	d, err := m.download(t.Context(), "o", alwaysWanted)
	check(t, err)
	n := 0
	check(t, readPages(d, func(page []storage.Write) error {
		if n++; n == values/2 {
			midway()
		}
		_, err := received.Write(page[0].Value)
		return err
	}))
	if string(sent.Sum(nil)) != string(received.Sum(nil)) {
		t.Errorf("%d values came back, which are not those sent", n)
	}
}

// serveJetStream returns a member that has only a connection to one NATS server.
func serveJetStream(t *testing.T, options *server.Options) (*Member, *server.Server) {
	options.DontListen, options.JetStream, options.StoreDir, options.NoSigs, options.NoLog = true, true, t.TempDir(), true, true
	ns, err := server.NewServer(options)
	check(t, err)
	ns.Start()
	t.Cleanup(func() {
		ns.Shutdown()
		ns.WaitForShutdown()
	})
	m := &Member{log: slog.New(slog.DiscardHandler), ctx: t.Context()}
	m.nc, err = nats.Connect("", nats.InProcessServer(ns))
	check(t, err)
	t.Cleanup(m.nc.Close)
	m.js, err = jetstream.New(m.nc)
	check(t, err)
	m.snapshots, err = m.js.CreateObjectStore(t.Context(), jetstream.ObjectStoreConfig{Bucket: snapshotBucket})
	check(t, err)
	return m, ns
}

func TestAnUploadFitsTheServersQueue(t *testing.T) {
	t.Parallel()
	m, _ := serveJetStream(t, &server.Options{SyncAlways: true, StreamMaxBufferedMsgs: 2})
	roundTrip(t, m, 32, func() {})
}

func newReplica(t *testing.T) storage.Replica {
	store, err := storage.Open(storage.Options{Dir: t.TempDir(), Limits: limits.Default(), Logger: slog.New(slog.DiscardHandler), Sharded: true})
	check(t, err)
	t.Cleanup(func() { check(t, store.Close()) })
	return store.Replica()
}

func TestATransferOutlastsElections(t *testing.T) {
	t.Parallel()
	var peers []string
	for range replicas {
		l, err := net.Listen("tcp", "127.0.0.1:0")
		check(t, err)
		peers = append(peers, l.Addr().String())
		check(t, l.Close())
	}
	key, secret, members := hybrid.GenerateKey(), []byte(rand.Text()), make([]*Member, replicas)
	var connecting sync.WaitGroup
	for i := range members {
		c := Config{Listen: peers[i], Peers: peers, Secret: secret, SigningKey: key, Dir: t.TempDir(), Replica: newReplica(t), Log: slog.New(slog.DiscardHandler)}
		connecting.Go(func() {
			var err error
			if members[i], err = Connect(t.Context(), c); err != nil {
				t.Error(err)
			} else {
				t.Cleanup(members[i].Close)
			}
		})
	}
	if connecting.Wait(); t.Failed() {
		return
	}
	m := members[0]
	if limit := m.server.JetStreamConfig().MaxStore; limit != noStoreLimit {
		t.Errorf("JetStream stops at %d bytes, whatever the reserve", limit)
	}
	roundTrip(t, m, 16, func() {
		check(t, insist(t.Context(), func(ctx context.Context) error {
			_, err := m.nc.RequestWithContext(ctx, "$JS.API.STREAM.LEADER.STEPDOWN."+snapshotStream, nil)
			return err
		}))
	})
}
