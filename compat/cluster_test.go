//go:build linux

package compat

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/tenon-gateway/tenon/internal/testenv/process"
)

// filledCluster returns a running cluster of the release, with one of everything. The large value takes
// the tenant's log past the size for a snapshot, so its data is partly in one and partly in the log.
func filledCluster(t *testing.T, r release) (process.Cluster, *stock) {
	old, now := clis(t, r)
	c := old.binary.NewCluster(t, nil, "--cluster-snapshot-after", "1MiB").Start()
	s := fill(t, old.at(c[0]), now)
	c[0].Await("a member has taken a snapshot", func() bool {
		return slices.ContainsFunc(c, func(g *process.Gateway) bool { return strings.Contains(g.Log(), "took a snapshot") })
	})
	s.setDueAlarm()
	return c, s
}

func stopAll(t *testing.T, c process.Cluster) {
	for _, g := range c {
		g.HTTP.CloseIdleConnections()
		g.Signal(syscall.SIGTERM)
	}
	for _, g := range c {
		if code := g.Wait(); code != 0 {
			t.Fatalf("%s ended with code %d", g.Address, code)
		}
	}
}

func TestOldClusterOpens(t *testing.T) {
	eachBuiltRelease(t, func(t *testing.T, r release) {
		c, s := filledCluster(t, r)
		s.old.at(c[1]).do("backup", "--out", "old.backup")
		stopAll(t, c)

		s.run("all members at once", func(s *stock) {
			upgraded := s.successors(c)
			for i, g := range upgraded {
				g.Dir = c[i].Dir
			}
			// One member loses its copy, and so has to read the old snapshots and logs.
			lost := filepath.Join(c[1].Dir, "cluster", "db")
			check(s.t, os.Rename(lost, filepath.Join(s.t.TempDir(), "db")))
			s.wantWhole(upgraded.Start()[1])
		})
		s.run("backup", func(s *stock) {
			restored := s.successors(c)
			s.now.at(restored[0]).do("restore", "--in", "old.backup")
			s.setAnew = []string{"modified_at"}
			s.wantWhole(restored.Start()[1])
		})
	})
}

// successors returns members with the new binary and empty directories, and the keys and peers of c.
func (s *stock) successors(c process.Cluster) (next process.Cluster) {
	for _, g := range c {
		next = append(next, s.now.binary.New(s.t, g.Flags...))
	}
	return next
}

func TestOldClusterIsUpgradedMemberByMember(t *testing.T) {
	eachBuiltRelease(t, func(t *testing.T, r release) {
		c, s := filledCluster(t, r)
		calls := 0
		for _, g := range c {
			s.setDueAlarm() // before it runs out of retries
			g.Stop()
			g.Binary = s.now.binary
			g.Start()
			c.Settle()
			// Members of both releases forward to the owner, and apply what it writes.
			for _, via := range c {
				calls++
				s.old.at(via).want(fmt.Sprintf(`"n":%d,`, calls), steps("bell", `["count"]`)...)
			}
		}
		s.wantWhole(c[1])
	})
}
