package harness

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/tenon-gateway/tenon/internal/hybrid"
	"github.com/tenon-gateway/tenon/internal/keyfile"
	"github.com/tenon-gateway/tenon/runtime"
	"github.com/tenon-gateway/tenon/runtime/internal/cluster"
	"github.com/tenon-gateway/tenon/storage"
)

// StartCluster serves n members on loopback until the test ends, and returns once each has its share
// of the shards. Options are applied to every member, in the order of the members.
func StartCluster(t testing.TB, n int, options ...Option) []*Gateway {
	t.Helper()
	members := PlanCluster(t, n, options...)
	OpenMembers(members...)
	AwaitBalance(members...)
	return members
}

// PlanCluster returns members that have not been opened, so that a test can change them first.
func PlanCluster(t testing.TB, n int, options ...Option) (members []*Gateway) {
	t.Helper()
	dir, peers := t.TempDir(), FreeAddresses(t, n)
	key, secret := filepath.Join(dir, "signing.key"), filepath.Join(dir, "secret")
	Check(t, keyfile.WriteHybrid(key, hybrid.GenerateKey()))
	Check(t, os.WriteFile(secret, []byte("a secret for tests\n"), 0o600))
	for _, address := range peers {
		g := newGateway(t)
		g.Config.SigningKeyFile, g.Config.Logger = key, g.Config.Logger.With("member", address)
		g.Config.Cluster = &runtime.ClusterConfig{Listen: address, Peers: peers, SecretFile: secret}
		for _, apply := range options {
			apply(&g.Config)
		}
		members = append(members, g)
	}
	t.Cleanup(func() { StopMembers(members...) })
	return members
}

var portsTried atomic.Int64

// FreeAddresses returns addresses on loopback that no other test gets. They are below the ports that
// the system hands out, so that none is taken while its member is down.
func FreeAddresses(t testing.TB, n int) (addresses []string) {
	t.Helper()
	Eventually(t, "there are free ports", func() bool {
		address := fmt.Sprint("127.0.0.1:", 24000+(int64(os.Getpid())*100+portsTried.Add(1))%8000)
		if l, err := net.Listen("tcp", address); err == nil && l.Close() == nil {
			addresses = append(addresses, address)
		}
		return len(addresses) == n
	})
	return addresses
}

// OpenMembers opens stopped members side by side, since each waits for a majority.
func OpenMembers(members ...*Gateway) {
	t := members[0].T
	t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), Patience)
	defer cancel()
	errs := make([]error, len(members))
	var opening sync.WaitGroup
	for i, g := range members {
		opening.Go(func() {
			if errs[i] = g.open(ctx); errs[i] != nil {
				cancel()
			}
		})
	}
	opening.Wait()
	Check(t, errors.Join(errs...))
}

// StopMembers stops members side by side.
func StopMembers(members ...*Gateway) {
	var stopping sync.WaitGroup
	for _, g := range members {
		stopping.Go(g.Stop)
	}
	stopping.Wait()
}

// AwaitBalance waits until, as each of the members sees it, they share all shards evenly.
func AwaitBalance(members ...*Gateway) {
	members[0].T.Helper()
	Eventually(members[0].T, "the members share the shards evenly", func() bool {
		return !slices.ContainsFunc(members, func(g *Gateway) bool {
			held, holders := 0, 0
			for _, member := range g.Member.Status().Members {
				if member.State == "ready" && member.Shards >= storage.Shards/len(members) {
					held, holders = held+member.Shards, holders+1
				}
			}
			return held != storage.Shards || holders != len(members) || g.Member.Ready() != nil
		})
	})
}

// At returns the tenant, with the same token, as a client of another member.
func (a *Tenant) At(g *Gateway) *Tenant { return &Tenant{g, a.Key, a.ID, a.Token} }

// shardOf returns the shard of a root tenant, as the member sees it.
func (g *Gateway) shardOf(root *Tenant) cluster.ShardStatus {
	return g.Member.Status().Shards[storage.ShardOfTree(root.ID)]
}

// Owns reports whether the member serves the tree of a root tenant.
func (g *Gateway) Owns(root *Tenant) bool { return g.shardOf(root).Owner == g.Member.Status().Member }
