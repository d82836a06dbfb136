//go:build linux

package faults

import (
	"bytes"
	"errors"
	"fmt"
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/tenon-gateway/tenon/internal/testenv/process"
	"github.com/tenon-gateway/tenon/sdk/client"
)

const smallReserve = 24 * mib

// onSmallDisks starts a cluster whose members have disks of these sizes, and returns the client of a
// tenant that the first member owns.
func onSmallDisks(t *testing.T, sizes ...int64) (members process.Cluster, disks []string, c *client.Client) {
	for _, capacity := range sizes {
		dir := t.TempDir()
		if err := syscall.Mount("tmpfs", dir, "tmpfs", 0, fmt.Sprint("size=", capacity*mib)); err != nil {
			t.Skipf("needs permission to mount a tmpfs: %v", err)
		}
		t.Cleanup(func() { check(t, syscall.Unmount(dir, syscall.MNT_DETACH)) })
		disks = append(disks, dir)
	}
	members = tenon.NewCluster(t, nil, "--disk-reserve", fmt.Sprint(smallReserve))
	for i, g := range members {
		g.Dir = filepath.Join(disks[i], "data")
	}
	members.Start()
	return members, disks, settleIn(t, members, slices.Index(members.Owners(members[0]), 0), ledger).via[0]
}

func isDiskFull(err error) bool {
	return status(err) == http.StatusServiceUnavailable && strings.Contains(err.Error(), diskFull)
}

func awaitLog(g *process.Gateway, words string) {
	g.Await("the log says "+words, func() bool { return strings.Contains(g.Log(), words) })
}

// putUntilFull writes until the smallest member is short, since one refusal may be that of a burst.
func putUntilFull(t *testing.T, smallest *process.Gateway, put func(n int) error) (n int) {
	smallest.Await("the disk is full", func() bool {
		err := put(n)
		if err == nil {
			n++
		} else if status(err) == http.StatusInternalServerError {
			t.Fatal(err)
		}
		return isDiskFull(err) && smallest.Status("/readyz") == http.StatusServiceUnavailable
	})
	return n
}

func wantJetStreamRunning(t *testing.T, members process.Cluster) {
	t.Helper()
	for _, g := range members {
		if log := g.Log(); strings.Contains(log, "no space left") || strings.Contains(log, "resource") || g.Status("/healthz") != http.StatusOK {
			t.Fatalf("%s ran out of room", g.Address)
		}
	}
}

func TestClusterDiskThatFillsWithObjects(t *testing.T) {
	mostlyWaits(t)
	members, disks, c := onSmallDisks(t, 1024, 1024, 256)
	ctx, content := t.Context(), strings.Repeat(string(bigValue(0)), 4)
	check(t, errors.Join(c.PutKV(ctx, "kept", []byte("v"), 0), c.PutKV(ctx, "doomed", []byte("v"), 0)))
	stored := putUntilFull(t, members[2], func(n int) error { return putObject(t, c, fmt.Sprint(n), content) })
	left := freeSpace(t, disks[2])
	if left < smallReserve/2 || left > 256*mib/4 {
		t.Fatalf("the smallest disk has %d MiB free", left/mib)
	}
	for restarted := range 2 {
		members[0].Await("the tenant is served", func() bool {
			_, err := c.GetKV(ctx, "kept")
			return err == nil
		})
		for taken := 0; !isDiskFull(c.PutKV(ctx, "k", []byte(content), 0)); taken++ {
			if taken == 8 { // a few fit whenever JetStream has just cut a Raft log
				t.Fatal("the owner, whose own disk has room, goes on taking data")
			}
		}
		awaitLog(members[0], "the cluster refuses new data")
		wantObject(t, c, "1", content)
		_, err := c.LogIn(ctx)
		check(t, errors.Join(err, c.DeleteKV(ctx, "doomed")))
		wantJetStreamRunning(t, members)
		if restarted == 1 || !*long {
			break
		}
		for _, g := range members {
			g.Kill()
		}
		for _, g := range members {
			g.Launch()
		}
	}
	for n := range stored / 2 {
		members[0].Await("an object is deleted", func() bool { return c.DeleteObject(ctx, fmt.Sprint(n)) == nil })
	}
	members[0].Await("writes are taken", func() bool { return c.PutKV(ctx, "k", bigValue(0), 0) == nil })
	wantJetStreamRunning(t, members)
	t.Logf("a smallest disk of 256 MiB took %d MiB of objects, then the cluster refused with %d MiB free", 2*stored, left/mib)
}

func TestClusterDiskThatFillsWithValues(t *testing.T) {
	if !*long {
		t.Skip("needs -long")
	}
	members, disks, c := onSmallDisks(t, 1536, 1536, 768)
	ctx, small := t.Context(), members[2]
	for round := range 3 {
		stored := putUntilFull(t, small, func(n int) error { return c.PutKV(ctx, fmt.Sprint(n), bigValue(n), 0) })
		left := freeSpace(t, disks[2])
		for n := range stored {
			if got, err := c.GetKV(ctx, fmt.Sprint(n)); err != nil || !bytes.Equal(got, bigValue(n)) {
				t.Fatalf("value %d: got %d bytes and %v", n, len(got), err)
			}
		}
		check(t, c.ClearKV(ctx))
		small.Await("the values have left the log and the snapshots", func() bool { return streamBytes(small, "*") < 32*mib })
		awaitReadiness(small, http.StatusOK)
		wantJetStreamRunning(t, members)
		t.Logf("round %d: a smallest disk of 768 MiB took %d MiB of values, and had %d MiB free; once they were deleted, %d MiB",
			round+1, stored/2, left/mib, freeSpace(t, disks[2])/mib)
	}
}

func TestClusterDiskThatAnotherProgramFills(t *testing.T) {
	if !*long {
		t.Skip("needs -long")
	}
	members, disks, c := onSmallDisks(t, 256, 256, 256)
	ctx, full := t.Context(), members[2]
	check(t, errors.Join(c.PutKV(ctx, "doomed", []byte("v"), 0), putObject(t, c, "kept", "v")))
	release := occupy(t, disks[2], freeSpace(t, disks[2])-64<<10)
	awaitLog(members[0], "the cluster refuses new data")
	full.Await("JetStream has stopped", func() bool {
		_ = c.DeleteKV(ctx, "doomed")
		return strings.Contains(full.Log(), "JetStream has stopped")
	})
	members[0].Await("the others take log-ins and deletes", func() bool {
		_, err := c.LogIn(ctx)
		return errors.Join(err, c.DeleteKV(ctx, "doomed")) == nil
	})
	wantObject(t, c, "kept", "v")
	wantUnavailable(t, "a KV write", c.PutKV(ctx, "k", nil, 0), diskFull)

	release()
	awaitLog(full, "JetStream has started again")
	members.Settle()
	members[1].Kill() // so that every write needs the member that was full
	members[0].Await("writes are taken", func() bool { return errors.Join(c.PutKV(ctx, "k", nil, 0), putObject(t, c, "new", "v")) == nil })
	wantObject(t, c, "kept", "v")
}
