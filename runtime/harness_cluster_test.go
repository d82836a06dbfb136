package runtime_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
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

// startCluster serves n members on loopback until the test ends, and returns once each has its share
// of the shards. Options are applied to every member, in the order of the members.
func startCluster(t testing.TB, n int, options ...option) []*gateway {
	t.Helper()
	members := planCluster(t, n, options...)
	openMembers(members...)
	awaitBalance(members...)
	return members
}

// planCluster returns members that have not been opened, so that a test can change them first.
func planCluster(t testing.TB, n int, options ...option) (members []*gateway) {
	t.Helper()
	dir, peers := t.TempDir(), freeAddresses(t, n)
	key, secret := filepath.Join(dir, "signing.key"), filepath.Join(dir, "secret")
	check(t, keyfile.WriteHybrid(key, hybrid.GenerateKey()))
	check(t, os.WriteFile(secret, []byte("a secret for tests\n"), 0o600))
	for _, address := range peers {
		g := &gateway{t: t,
			client: &http.Client{Timeout: 2 * patience, Transport: &http.Transport{MaxIdleConnsPerHost: 64}},
			config: runtime.Config{DataDir: t.TempDir(), Listen: "127.0.0.1:0", OpenEnrollment: true, SigningKeyFile: key,
				Cluster: &runtime.ClusterConfig{Listen: address, Peers: peers, SecretFile: secret},
				Limits:  map[string]string{"init-burst": "100000"},
				Logger:  slog.New(slog.NewTextHandler(t.Output(), &slog.HandlerOptions{Level: slog.LevelWarn})).With("member", address)}}
		for _, apply := range options {
			apply(&g.config)
		}
		members = append(members, g)
	}
	t.Cleanup(func() { stopMembers(members...) })
	return members
}

var portsTried atomic.Int64

// freeAddresses returns addresses on loopback that no other test gets. They are below the ports that
// the system hands out, so that none is taken while its member is down.
func freeAddresses(t testing.TB, n int) (addresses []string) {
	t.Helper()
	eventually(t, "there are free ports", func() bool {
		address := fmt.Sprint("127.0.0.1:", 24000+(int64(os.Getpid())*100+portsTried.Add(1))%8000)
		if l, err := net.Listen("tcp", address); err == nil && l.Close() == nil {
			addresses = append(addresses, address)
		}
		return len(addresses) == n
	})
	return addresses
}

// openMembers opens stopped members side by side, since each waits for a majority.
func openMembers(members ...*gateway) {
	t := members[0].t
	t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	errs := make([]error, len(members))
	var opening sync.WaitGroup
	for i, g := range members {
		opening.Go(func() {
			opened, err := runtime.OpenContext(ctx, g.config)
			if errs[i] = err; err != nil {
				cancel()
				return
			}
			served := make(chan error, 1)
			g.Gateway, g.served = opened, served
			go func() { served <- opened.Serve() }()
		})
	}
	opening.Wait()
	check(t, errors.Join(errs...))
}

func stopMembers(members ...*gateway) {
	var stopping sync.WaitGroup
	for _, g := range members {
		stopping.Go(g.stop)
	}
	stopping.Wait()
}

// awaitBalance waits until, as each of the members sees it, they share all shards evenly.
func awaitBalance(members ...*gateway) {
	members[0].t.Helper()
	eventually(members[0].t, "the members share the shards evenly", func() bool {
		return !slices.ContainsFunc(members, func(g *gateway) bool {
			held, holders := 0, 0
			for _, member := range g.Member().Status().Members {
				if member.State == "ready" && member.Shards >= storage.Shards/len(members) {
					held, holders = held+member.Shards, holders+1
				}
			}
			return held != storage.Shards || holders != len(members) || g.Member().Ready() != nil
		})
	})
}

// at returns the tenant, with the same token, as a client of another member.
func (a *tenant) at(g *gateway) *tenant { return &tenant{g, a.key, a.id, a.token} }

// shardOf returns the shard of a root tenant, as the member sees it.
func (g *gateway) shardOf(root *tenant) cluster.ShardStatus {
	return g.Member().Status().Shards[storage.ShardOfTree(root.id)]
}

// owns reports whether the member serves the tree of a root tenant.
func (g *gateway) owns(root *tenant) bool { return g.shardOf(root).Owner == g.Member().Status().Member }
