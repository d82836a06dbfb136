//go:build linux

package faults

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/tenon-gateway/tenon/internal/testenv/process"
	"github.com/tenon-gateway/tenon/sdk/client"
)

// longCluster starts a cluster for a scenario that waits out NATS's own timeouts.
func longCluster(t *testing.T) process.Cluster {
	if !*long {
		t.Skip("it needs -long")
	}
	return tenon.NewCluster(t, nil).Start()
}

// awaitStates waits until g lists just so many members as ready and as silent.
func awaitStates(t *testing.T, g *process.Gateway, ready, silent int) {
	t.Helper()
	g.Await(fmt.Sprintf("%d members are ready and %d silent", ready, silent), func() bool {
		status, err := client.NewOperator(g.Dir).Cluster(t.Context())
		count := map[string]int{}
		for _, m := range status.Nodes {
			count[m.State]++
		}
		return err == nil && count["ready"] == ready && count["silent"] == silent && len(status.Nodes) == ready+silent
	})
}

// awaitService waits until every shard has an owner, as g sees it.
func awaitService(g *process.Gateway) {
	g.Await("it is ready", func() bool { return g.Status("/readyz") == http.StatusOK })
}

func remove(t *testing.T, via, member *process.Gateway) {
	t.Helper()
	output, err := tenon.Command("cluster", "remove", member.MemberName(), "--data", via.Dir, "--timeout", "2m").CombinedOutput()
	if t.Logf("%s", output); err != nil || !strings.Contains(string(output), "Removed "+member.MemberName()) {
		t.Fatal(err)
	}
}

func noiseText(size int) string {
	data := make([]byte, size)
	_, _ = rand.Read(data) // it cannot fail
	return string(data)
}

func TestMembersMakeNoStaleBackup(t *testing.T) {
	c := longCluster(t)
	tenant := signUp(t, c[0])
	c[2].Signal(syscall.SIGSTOP)
	c[0].Await("the others take a write", func() bool { return tenant.PutKV(t.Context(), "k", nil, 0) == nil })
	c[0].Signal(syscall.SIGSTOP)
	c[1].Signal(syscall.SIGSTOP)
	c[2].Signal(syscall.SIGCONT)
	// The first try meets leaders that do not know that they are deposed, and the later ones none at all.
	for range 3 {
		wantUnavailable(t, "a backup without a majority", client.NewOperator(c[2].Dir).Backup(t.Context(), io.Discard), "majority")
	}
	const problem = "Not serving: this member cannot reach a majority of the cluster."
	if output, err := tenon.Command("cluster", "status", "--data", c[2].Dir).CombinedOutput(); err != nil || !strings.Contains(string(output), problem) {
		t.Errorf("status: got %v and %s", err, output)
	}
}

func TestMembersKeepObjectsWhenEveryDiskIsReplaced(t *testing.T) {
	c := longCluster(t)
	tenant, content := signUp(t, c[0]), noiseText(32*mib)
	for i := range 8 {
		check(t, putObject(t, tenant, fmt.Sprint(i), content))
	}
	for i, g := range c {
		g.Kill()
		check(t, os.RemoveAll(g.Dir))
		g.Launch()
		awaitStates(t, c[(i+1)%len(c)], 3, 0)
	}
	c.Settle()
	for i := range 8 {
		if got, err := getObject(t, tenant, fmt.Sprint(i)); err != nil || got != content {
			t.Errorf("object %d: got %d bytes and %v", i, len(got), err)
		}
	}
}

func TestMembersRemoveOneThatIsGoneForGood(t *testing.T) {
	c := longCluster(t)
	tenant, content := signUp(t, c[0]), noiseText(64*mib)
	check(t, putObject(t, tenant, "o", content))
	c[2].Kill()
	added := c.NewMember().Start()
	awaitStates(t, added, 3, 1)
	remove(t, c[0], c[2])
	awaitStates(t, c[1], 3, 0)

	// It learns of its removal from the others, and then remembers.
	for range 2 {
		if c[2].Launch(); c[2].Wait() == 0 || !strings.Contains(c[2].Log(), "was removed from its cluster") {
			t.Fatalf("the removed member says: %s", c[2].Log())
		}
	}
	awaitStates(t, c[1], 3, 0)

	// Only the added member can now make a majority with the first.
	c[1].Kill()
	c[0].Await("the object is served", func() bool {
		got, err := getObject(t, tenant, "o")
		return err == nil && got == content
	})
}

func TestMembersRemoveRetiredOnesThatAreHalfOfAll(t *testing.T) {
	c := longCluster(t)
	tenant := signUp(t, c[0])
	var retired []*process.Gateway
	for i := range 3 {
		g := c.NewMember().Start()
		awaitStates(t, g, 4, i)
		g.Stop()
		retired = append(retired, g)
	}
	// With three of six votes nobody can lead all members, once the present leader has gone.
	for _, g := range c {
		g.Stop()
		awaitService(g.Start())
		awaitStates(t, g, 3, 3)
	}
	status, err := client.NewOperator(c[0].Dir).Cluster(t.Context())
	check(t, err)
	for _, g := range retired {
		if !slices.ContainsFunc(status.Nodes, func(m client.ClusterNode) bool { return m.Name == g.MemberName() }) {
			t.Errorf("%s is not in %+v", g.MemberName(), status.Nodes)
		}
		remove(t, c[0], g)
	}
	awaitStates(t, c[1], 3, 0)
	check(t, putObject(t, tenant, "o", "content"))
	wantObject(t, tenant, "o", "content")
	if refusal, ok := errors.AsType[*client.Error](client.NewOperator(c[0].Dir).RemoveMember(t.Context(), c[1].MemberName(), nil)); !ok || refusal.Status != http.StatusConflict {
		t.Errorf("removing one of three: got %v", refusal)
	}
}
