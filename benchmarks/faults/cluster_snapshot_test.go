//go:build linux

package faults

import (
	"bytes"
	"context"
	"flag"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/internal/testenv/process"
	"github.com/tenon-gateway/tenon/sdk/client"
	"github.com/tenon-gateway/tenon/storage"
)

const (
	valueSize = mib / 2
	// cacheTime is how long JetStream keeps in memory what a replica has stored or served.
	cacheTime = 10 * time.Second
	// transferRate is how many bytes of snapshots a member sends or fetches in a second.
	transferRate = 64 * mib
	// baseMemory is for Badger's buffers, and for the messages that are under way.
	baseMemory = 768 * mib
)

var shardMiB = flag.Int("shard-mib", 5120, "size of the shard in the BigShard scenarios, which need ten times as much disk")

// memoryFor is the bound on a member through whose replicas so many bytes pass within cacheTime, whatever
// the size of the shard. They count twice, for the garbage that builds up between collections.
func memoryFor(passing int64) int64 { return baseMemory + 2*passing }

// maxMemberMemory holds for all but a member whose replicas JetStream is filling, at a speed of its own.
var maxMemberMemory = memoryFor(transferRate * int64(cacheTime/time.Second))

// inflow finds the most that a size has grown within cacheTime.
type inflow struct {
	times []time.Time
	sizes []int64
	most  int64
}

func (f *inflow) note(size int64) {
	f.times, f.sizes = append(f.times, time.Now()), append(f.sizes, size)
	for len(f.times) > 1 && time.Since(f.times[1]) > cacheTime {
		f.times, f.sizes = f.times[1:], f.sizes[1:]
	}
	f.most = max(f.most, size-slices.Min(f.sizes))
}

// bigValue returns a value that does not compress, and is the same each time.
func bigValue(n int) []byte {
	var seed [32]byte
	copy(seed[:], fmt.Sprint(n))
	value := make([]byte, valueSize)
	_, _ = rand.NewChaCha8(seed).Read(value)
	return value
}

// streamBytes returns the size of the files of a member's streams whose names match a pattern.
func streamBytes(g *process.Gateway, pattern string) (size int64) {
	streams, _ := filepath.Glob(filepath.Join(g.Dir, "cluster", "nats", "jetstream", "$G", "streams", pattern))
	for _, stream := range streams {
		_ = filepath.WalkDir(stream, func(_ string, entry fs.DirEntry, err error) error {
			if err == nil {
				if info, err := entry.Info(); err == nil {
					size += info.Size()
				}
			}
			return nil // files come and go
		})
	}
	return size
}

// bigShard is a cluster with one large tenant, whose members' memory is watched whenever the test waits.
type bigShard struct {
	t       *testing.T
	members process.Cluster
	key     *client.Key
	running [process.Members]bool
	peak    [process.Members]int64
}

func newBigShard(t *testing.T, flags ...string) *bigShard {
	if !*long {
		t.Skip("needs -long")
	}
	flags = append(flags, "--max-storage", fmt.Sprint(2**shardMiB, "MiB"))
	return &bigShard{t: t, members: tenon.NewCluster(t, nil, flags...), key: client.GenerateKey()}
}

func (b *bigShard) launch(members ...int) {
	for _, i := range members {
		b.members[i].Launch()
		b.running[i] = true
	}
}

func (b *bigShard) kill(i int) {
	b.members[i].Kill()
	b.running[i] = false
}

func (b *bigShard) client(i int) *client.Client {
	c, err := client.New(client.Config{URL: b.members[i].URL, Key: b.key, HTTPClient: b.members[i].HTTP})
	check(b.t, err)
	return c
}

// await allows for two MiB a second.
func (b *bigShard) await(what string, holds func() bool) {
	b.t.Helper()
	began := time.Now()
	for ; !holds(); time.Sleep(100 * time.Millisecond) {
		for i, g := range b.members {
			if b.running[i] {
				b.peak[i] = max(b.peak[i], g.Memory())
			}
		}
		if b.t.Failed() || time.Since(began) > process.Patience+time.Duration(*shardMiB)*time.Second/2 {
			b.t.Fatalf("gave up waiting until %s", what)
		}
	}
	b.t.Logf("%4.0f s until %s; peak memory so far %d, %d and %d MiB", time.Since(began).Seconds(), what, b.peak[0]/mib, b.peak[1]/mib, b.peak[2]/mib)
}

// eachValue does something for every value, and tries again while the cluster is unavailable.
func (b *bigShard) eachValue(what string, do func(ctx context.Context, key string, value []byte) error) {
	b.t.Helper()
	ctx, cancel := context.WithCancel(b.t.Context())
	var next, done atomic.Int64
	var workers sync.WaitGroup
	defer workers.Wait()
	defer cancel()
	values := int64(*shardMiB * mib / valueSize)
	for range 4 {
		workers.Go(func() {
			for n := next.Add(1); n <= values && ctx.Err() == nil; n = next.Add(1) {
				err := do(ctx, fmt.Sprint("k", n), bigValue(int(n)))
				for ; status(err) == http.StatusServiceUnavailable; err = do(ctx, fmt.Sprint("k", n), bigValue(int(n))) {
					time.Sleep(100 * time.Millisecond)
				}
				if err != nil {
					b.t.Errorf("value %d: %v", n, err)
					return
				}
				done.Add(1)
			}
		})
	}
	b.await(what, func() bool { return done.Load() == values })
}

func (b *bigShard) fill(c *client.Client) {
	b.eachValue("the shard is filled", func(ctx context.Context, key string, value []byte) error { return c.PutKV(ctx, key, value, 0) })
}

func (b *bigShard) verify(c *client.Client) {
	b.eachValue("every value is read back", func(ctx context.Context, key string, value []byte) error {
		got, err := c.GetKV(ctx, key)
		if err == nil && !bytes.Equal(got, value) {
			err = fmt.Errorf("got %d other bytes", len(got))
		}
		return err
	})
	if most := slices.Max(b.peak[:]); most > maxMemberMemory {
		b.t.Errorf("a member took %d MiB of memory, which is over %d MiB", most/mib, maxMemberMemory/mib)
	}
}

func (b *bigShard) isSettled() bool {
	owners := b.members.Owners(b.members[0])
	for i, g := range b.members {
		if g.Status("/readyz") != http.StatusOK || !slices.Contains(owners, i) {
			return false
		}
	}
	return true
}

func TestBigShardSnapshot(t *testing.T) {
	b := newBigShard(t, "--cluster-snapshot-after", fmt.Sprint(*shardMiB, "MiB"))
	b.launch(0, 1, 2)
	b.members.Settle()
	owner := b.members.Owners(b.members[0])[storage.ShardOfTree(id.TenantOf(b.key.DID()))]
	second, third, c := (owner+1)%process.Members, (owner+2)%process.Members, b.client(owner)
	b.fill(c)

	ctx, stop := context.WithCancel(t.Context())
	var acked atomic.Int64
	var slowest time.Duration
	var writer sync.WaitGroup
	defer writer.Wait()
	defer stop()
	writer.Go(func() {
		for last := time.Now(); ctx.Err() == nil; time.Sleep(20 * time.Millisecond) {
			if c.PutKV(ctx, fmt.Sprint("small", acked.Load()), []byte("v"), 0) == nil {
				acked.Add(1)
				slowest, last = max(slowest, time.Since(last)), time.Now()
			}
		}
	})
	b.await("the snapshot has begun", func() bool { return streamBytes(b.members[owner], "OBJ_*") > int64(*shardMiB)*mib/8 })
	before := acked.Load()
	b.await("a third of it is stored", func() bool { return streamBytes(b.members[owner], "OBJ_*") > int64(*shardMiB)*mib/3 })
	if acked.Load() == before {
		t.Error("no small write went through meanwhile")
	}
	b.kill(second)
	check(t, os.RemoveAll(b.members[second].Dir))
	b.await("the snapshot has replaced the log", func() bool {
		return streamBytes(b.members[owner], "tenon-[01]*") < int64(*shardMiB)*mib/2
	})

	// While the log moves on, both other members get their copies from the snapshot.
	restore := func(i int) (copied inflow) {
		b.launch(i)
		b.await("a member has restored it", func() bool {
			copied.note(streamBytes(b.members[i], "*"))
			return strings.Contains(b.members[i].Log(), "restored a shard") && b.isSettled()
		})
		return copied
	}
	peak := b.peak[second]
	copied := restore(second).most
	t.Logf("the member with an empty disk took up to %d MiB, and was sent up to %d MiB in %v", b.peak[second]/mib, copied/mib, cacheTime)
	if bound := memoryFor(copied); b.peak[second] > bound {
		t.Errorf("that is over %d MiB", bound/mib)
	}
	b.await("it has let go of that", func() bool {
		return b.members[second].Heap().Live < maxMemberMemory/2 && b.members[second].Memory() < maxMemberMemory
	})
	b.peak[second] = peak
	b.kill(third)
	check(t, os.RemoveAll(filepath.Join(b.members[third].Dir, "cluster", "db")))
	restore(third)
	stop()
	writer.Wait()
	b.kill(owner)
	c = b.client(second)
	b.verify(c)
	for n := range acked.Load() {
		_, err := c.GetKV(t.Context(), fmt.Sprint("small", n))
		check(t, err)
	}
	t.Logf("%d small writes went on; the longest gap, with two members killed in turn, was %.1f s", acked.Load(), slowest.Seconds())
}

func TestBigShardSeed(t *testing.T) {
	b := newBigShard(t)
	g := b.members[0]
	flags := g.Flags
	g.Flags = slices.Concat(flags[:2], flags[len(flags)-2:]) // the signing key and the quota
	b.launch(0)
	awaitReadiness(g, http.StatusOK)
	b.fill(b.client(0))
	g.Stop()
	b.peak[0] = 0

	g.Flags = flags
	b.launch(0, 1, 2)
	b.await("an eighth of the seed is stored", func() bool { return streamBytes(g, "OBJ_*") > int64(*shardMiB)*mib/8 })
	b.kill(0)
	b.launch(0)
	b.await("the cluster has begun", func() bool { return strings.Contains(g.Log(), "the cluster has begun") })
	check(t, os.RemoveAll(filepath.Join(g.Dir, "before-cluster")))
	b.await("every member has its copy", b.isSettled)
	b.await("nothing is left of the first try", func() bool { return streamBytes(g, "OBJ_*") < int64(*shardMiB+32)*mib })
	b.verify(b.client(0))
}
