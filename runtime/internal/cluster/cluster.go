package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/tenon-gateway/tenon/internal/hybrid"
	"github.com/tenon-gateway/tenon/internal/pause"
	"github.com/tenon-gateway/tenon/storage"
)

const (
	replicas = 3
	// attemptTime is how long one request to JetStream may take before it is tried again.
	attemptTime = 1500 * time.Millisecond
	retryPause  = 50 * time.Millisecond
)

// Config describes a member.
type Config struct {
	// Listen, Peers and Secret are for an embedded NATS server, which keeps its files in Dir.
	Listen string
	Peers  []string
	Secret []byte
	Dir    string
	// NATSURL and NATSCredentials are for an existing NATS cluster instead.
	NATSURL, NATSCredentials string

	SigningKey *hybrid.PrivateKey
	PublicURL  string
	// HasSeed says that the member brings data. The others must know that from its first word.
	HasSeed bool
	// SnapshotBytes is how long a shard's log grows at least before a snapshot replaces it.
	SnapshotBytes int64
	// DrainTime is how long a handover waits for requests in progress.
	DrainTime time.Duration
	Replica   storage.Replica
	Log       *slog.Logger
}

// Member is this gateway's place in a cluster. It is the storage.Cluster of its store.
type Member struct {
	config Config
	log    *slog.Logger
	name   string
	size   int // of the cluster as configured, or 0 if that is not known

	server    *embedded // nil with an existing NATS cluster
	nc        *nats.Conn
	js        jetstream.JetStream
	notes     jetstream.KeyValue
	leases    jetstream.KeyValue
	snapshots jetstream.ObjectStore

	shards   [storage.Shards]*shard
	control  *shard
	deciding sync.Mutex // held through an append to the control shard
	lease    lease
	roster   roster
	room     room
	pace     pace
	holdings holdings
	tunnels  tunnels
	host     Host

	settings atomic.Pointer[map[string]string] // once they are the cluster's
	barred   atomic.Bool                       // they no longer are

	seeding, started, leaving, removed atomic.Bool
	behind                             atomic.Int64 // since when the control shard has had records that this member lacks, or 0

	ctx     context.Context
	stop    context.CancelFunc
	workers sync.WaitGroup
}

var origin = time.Now()

// clock is monotonic, and never 0.
func clock() int64 { return int64(time.Since(origin)) + 1 }

func since(then int64) time.Duration { return time.Duration(clock() - then) }

// Connect reaches a majority of the cluster, waiting for one until ctx ends. The member must be closed.
func Connect(ctx context.Context, c Config) (_ *Member, err error) {
	m := &Member{config: c, log: c.Log}
	m.seeding.Store(c.HasSeed)
	m.holdings.wake = make(chan struct{}, 1)
	m.ctx, m.stop = context.WithCancel(context.Background())
	defer func() {
		if err != nil {
			m.Close()
		}
	}()
	if err := m.dial(ctx); err != nil {
		return nil, err
	}
	if m.js, err = jetstream.New(m.nc); err != nil {
		return nil, err
	}
	for i := range m.shards {
		m.shards[i] = newShard(m, i)
	}
	m.control = newShard(m, storage.ControlShard)
	if err := errors.Join(m.roster.listen(m), m.room.listen(m), m.tunnels.listen(m)); err != nil {
		return nil, err
	}
	return m, m.createStreams(ctx)
}

func (m *Member) dial(ctx context.Context) (err error) {
	options := []nats.Option{nats.Name("tenon"), nats.MaxReconnects(-1), nats.ReconnectWait(250 * time.Millisecond), nats.PingInterval(2 * time.Second),
		nats.ErrorHandler(func(_ *nats.Conn, _ *nats.Subscription, err error) { m.log.Warn("nats", "error", err) })}
	if m.config.NATSURL == "" {
		if m.server, err = startEmbedded(ctx, m.config); err != nil {
			return err
		}
		m.name, m.size = m.server.address, len(m.server.others)+1
		options = append(options, nats.InProcessServer(m.server), nats.Token(m.server.token), nats.PingInterval(time.Minute))
	} else if m.config.NATSCredentials != "" {
		options = append(options, nats.UserCredentials(m.config.NATSCredentials))
	}
	m.name = cmp.Or(m.name, m.config.PublicURL)
	if m.nc, err = nats.Connect(m.config.NATSURL, options...); err != nil {
		return fmt.Errorf("cannot connect to NATS: %w", err)
	}
	if m.server == nil {
		return checkServers(ctx, m.nc, options)
	}
	return nil
}

func (m *Member) all() []*shard { return append(m.shards[:], m.control) }

// createStreams changes nothing that exists. It looks first, since only creating needs a leader of all
// members, of whom too many may be gone.
func (m *Member) createStreams(ctx context.Context) error {
	steps := []func(context.Context) error{
		func(ctx context.Context) (err error) {
			m.leases, err = m.bucket(ctx, jetstream.KeyValueConfig{Bucket: "tenon-leases", Replicas: replicas, TTL: 24 * time.Hour})
			return err
		},
		func(ctx context.Context) (err error) {
			m.notes, err = m.bucket(ctx, jetstream.KeyValueConfig{Bucket: "tenon-notes", Replicas: replicas})
			return err
		},
		func(ctx context.Context) (err error) {
			config := jetstream.ObjectStoreConfig{Bucket: "tenon-snapshots", Replicas: replicas}
			if m.snapshots, err = m.js.ObjectStore(ctx, config.Bucket); errors.Is(err, jetstream.ErrBucketNotFound) {
				m.snapshots, err = m.js.CreateObjectStore(ctx, config)
			}
			return err
		},
	}
	for _, s := range m.all() {
		steps = append(steps, s.log.create)
	}
	waiting := time.AfterFunc(5*time.Second, func() { m.log.Info("waiting for a majority of the cluster") })
	defer waiting.Stop()
	for _, step := range steps {
		if err := persist(ctx, step); err != nil {
			return fmt.Errorf("JetStream did not become ready with %d replicas: %w", replicas, err)
		}
	}
	return nil
}

func (m *Member) bucket(ctx context.Context, config jetstream.KeyValueConfig) (jetstream.KeyValue, error) {
	kv, err := m.js.KeyValue(ctx, config.Bucket)
	if errors.Is(err, jetstream.ErrBucketNotFound) {
		return m.js.CreateKeyValue(ctx, config)
	}
	return kv, err
}

// Host is the gateway that serves the member's shards. Calls for one shard do not overlap.
type Host interface {
	// Serve starts work on a shard whose copy is current.
	Serve(shard int)
	// Drain ends what would otherwise go on for ever, such as sockets.
	Drain(shard int)
	// Release makes the shard take no more writes, waits for those that are queued, and forgets all
	// that memory holds of it.
	Release(shard int)
	// ControlChanged says that gateway records have changed, by key; nil stands for any.
	ControlChanged(keys []string)
}

// Start has the member follow all shards and take its share of them.
func (m *Member) Start(host Host) {
	m.host = host
	m.started.Store(true)
	m.workers.Go(m.keepLease)
	m.workers.Go(m.followControl)
	m.workers.Go(m.watchHoldings)
	m.workers.Go(m.keepLogsShort)
	m.workers.Go(m.room.measure)
	if m.server != nil {
		m.workers.Go(m.watchRegister)
	}
	for _, s := range m.shards {
		m.workers.Go(s.run)
	}
}

// Leave hands the member's shards over. Meanwhile and afterwards it forwards what it is sent.
func (m *Member) Leave() {
	m.leaving.Store(true)
	m.roster.announce()
	ctx, cancel := context.WithTimeout(m.ctx, m.config.DrainTime+5*time.Second)
	defer cancel()
	for _, s := range m.shards {
		pause.Wake(s.wake)
	}
	for _, s := range m.shards {
		for s.isHeld() && pause.For(ctx, 10*time.Millisecond) {
			continue
		}
	}
	pause.For(ctx, 3*announceEvery) // for the others to learn of it, and stop sending here
}

// Stop ends the member's work, and so its calls of the host. Writes fail from then on.
func (m *Member) Stop() {
	m.stop()
	m.workers.Wait()
}

// Close stops the member, ends its lease and disconnects.
func (m *Member) Close() {
	m.Stop()
	m.tunnels.close()
	if m.nc != nil {
		m.lease.giveUp(m)
		_ = m.nc.FlushTimeout(attemptTime)
		m.nc.Close()
	}
	if m.server != nil {
		m.server.stop()
	}
}

// JetStream returns the member's connection, for the object store.
func (m *Member) JetStream() jetstream.JetStream { return m.js }
