//go:build linux

package process

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// Members is the size of a cluster.
const Members = 3

// Cluster is gateways that act as one.
type Cluster []*Gateway

// NewCluster returns members that have not started. They talk over loopback if network is nil.
func (b Binary) NewCluster(t testing.TB, network *Network, flags ...string) (c Cluster) {
	t.Helper()
	dir := t.TempDir()
	key, secret := filepath.Join(dir, "key"), filepath.Join(dir, "secret")
	if output, err := b.Command("keygen", "--out", key).CombinedOutput(); err != nil {
		t.Fatalf("keygen: %v: %s", err, output)
	}
	if err := os.WriteFile(secret, []byte(rand.Text()), 0o600); err != nil {
		t.Fatal(err)
	}
	var peers []string
	for i := range Members {
		g, address := b.New(t), FreeAddress(t)
		if network != nil {
			address = network.attach(i, g)
		}
		c, peers = append(c, g), append(peers, address)
	}
	for i, g := range c {
		g.Flags = append([]string{"--signing-key", key, "--cluster-secret-file", secret,
			"--cluster-listen", peers[i], "--cluster-peers", strings.Join(peers, ",")}, flags...)
	}
	return c
}

// NewMember returns a further member on loopback, which has not started.
func (c Cluster) NewMember() *Gateway {
	g := c[0].Binary.New(c[0].t, slices.Clone(c[0].Flags)...)
	g.Flags[slices.Index(g.Flags, "--cluster-listen")+1] = FreeAddress(g.t)
	return g
}

// MemberName returns the name by which a cluster's status shows the member.
func (g *Gateway) MemberName() string { return g.Flags[slices.Index(g.Flags, "--cluster-listen")+1] }

// Start launches all members, and returns once they have settled.
func (c Cluster) Start() Cluster {
	for _, g := range c {
		g.Launch()
	}
	c.Settle()
	return c
}

// Settle waits until every member is ready and sees the shards spread evenly.
func (c Cluster) Settle() {
	for _, g := range c {
		g.t.Helper()
		g.Await(g.Address+" is ready and the shards are spread", func() bool {
			if g.Status("/readyz") != http.StatusOK {
				return false
			}
			owners, held := c.Owners(g), make([]int, len(c))
			for _, owner := range owners {
				if owner < 0 {
					return false
				}
				held[owner]++
			}
			return len(owners) > 0 && slices.Min(held) == slices.Max(held)
		})
	}
}

// Owners returns the index of each shard's owner, or -1, as g sees it. It is empty if g does not say.
func (c Cluster) Owners(g *Gateway) (owners []int) {
	operator := http.Client{Timeout: Patience, Transport: &http.Transport{DisableKeepAlives: true,
		DialContext: func(context.Context, string, string) (net.Conn, error) {
			return net.Dial("unix", filepath.Join(g.Dir, "operator", "socket"))
		}}}
	resp, err := operator.Get("http://operator/cluster")
	if err != nil {
		return nil
	}
	defer resp.Body.Close()
	var status struct {
		Shards []struct{ Shard, Owner string }
	}
	if json.NewDecoder(resp.Body).Decode(&status) != nil {
		return nil
	}
	for _, s := range status.Shards {
		if s.Shard != "control" {
			owners = append(owners, slices.IndexFunc(c, func(g *Gateway) bool { return g.MemberName() == s.Owner }))
		}
	}
	return owners
}
