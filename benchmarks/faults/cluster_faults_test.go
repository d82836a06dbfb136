//go:build linux

package faults

import (
	"errors"
	"fmt"
	"net/http"
	"os"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/tenon-gateway/tenon/internal/testenv/process"
	"github.com/tenon-gateway/tenon/sdk/client"
)

// maxOutage is far above what a failover takes, so that a crowded machine does not fail the test.
const maxOutage = time.Minute

func TestCluster(t *testing.T) {
	mostlyWaits(t)
	var scenarios sync.WaitGroup
	turns := make(chan struct{}, size(3, 1)) // they mostly wait, so -parallel would be too few
	for _, s := range []struct {
		name               string
		fault              func(tr *trial, r *resident)
		flags              []string
		gentle, partitions bool
	}{
		{name: "EmptyDisk", fault: (*trial).replaceOwner, flags: []string{"--cluster-snapshot-after", "8KiB"}},
		{name: "Partition", fault: (*trial).cutOwnerOff, partitions: true},
		{name: "Rolling", fault: (*trial).restartInTurn, gentle: true},
		{name: "Freeze", fault: (*trial).freezeOwner},
		{name: "Crash", fault: (*trial).killOwner},
		{name: "Blackout", fault: (*trial).killAll},
	} {
		turns <- struct{}{}
		scenarios.Go(func() {
			defer func() { <-turns }()
			t.Run(s.name, func(t *testing.T) {
				tr := &trial{t: t, gentle: s.gentle}
				if s.partitions {
					tr.network = process.NewNetwork(t)
				}
				tr.members = tenon.NewCluster(t, tr.network, s.flags...).Start()
				tr.startLoad()
				for round := range size(1, 5) {
					tr.awaitProgress()
					s.fault(tr, tr.residents[round%len(tr.residents)])
					tr.members.Settle()
				}
				tr.awaitProgress()
				tr.judge()
			})
		})
	}
	scenarios.Wait()
}

// awaitProgress waits until the load has gone on for every tenant.
func (tr *trial) awaitProgress() {
	from := now()
	for _, r := range tr.residents {
		tr.members[0].Await("the load goes on", func() bool {
			r.mu.Lock()
			defer r.mu.Unlock()
			return !slices.ContainsFunc(r.history[max(len(r.history)-5, 0):], func(s step) bool { return s.began < from })
		})
	}
}

func (tr *trial) ownerOf(r *resident) (member int) {
	tr.members[0].Await("the shard has an owner", func() bool {
		owners := tr.members.Owners(tr.members[0])
		if member = -1; len(owners) > 0 {
			member = owners[r.shard]
		}
		return member >= 0
	})
	return member
}

// strike causes a fault just after r has set an alarm. It measures how long it then takes until every
// tenant can write through every member but the one that is out, and waits for the alarm.
func (tr *trial) strike(r *resident, out int, fault func()) {
	t, bell := tr.t, fmt.Sprint("bell-", tr.serial.Add(1))
	call(t, r.via[0], bell, "append")
	began := time.Now()
	fault()
	var probes sync.WaitGroup
	for _, r := range tr.residents {
		for member, c := range r.via {
			if member == out {
				continue
			}
			probes.Go(func() {
				for ; ; time.Sleep(100 * time.Millisecond) {
					err := c.PutKV(t.Context(), "probe", nil, 0)
					if err == nil {
						return
					}
					if time.Since(began) > maxOutage {
						t.Errorf("shard %d is still not served through %s: %v", r.shard, tr.members[member].Address, err)
						return
					}
				}
			})
		}
	}
	if probes.Wait(); t.Failed() {
		t.FailNow()
	}
	tr.outages = append(tr.outages, time.Since(began))
	tr.awaitAlarm(r, bell, 1, (out+1)%process.Members)
}

func (tr *trial) killOwner(r *resident) {
	owner := tr.ownerOf(r)
	tr.strike(r, owner, tr.members[owner].Kill)
	tr.members[owner].Launch()
}

func (tr *trial) freezeOwner(r *resident) {
	owner := tr.ownerOf(r)
	g := tr.members[owner]
	tr.strike(r, owner, func() { g.Signal(syscall.SIGSTOP) })
	// The frozen copy is now out of date, and these reads are among the first things that it wakes to.
	tr.append(tr.t.Context(), r)
	var reads sync.WaitGroup
	for kind := range readKinds {
		reads.Go(func() {
			if err := r.read(tr.t.Context(), owner, kind); err != nil && status(err) != http.StatusServiceUnavailable {
				tr.t.Errorf("a read of the member that was frozen: %v", err)
			}
		})
	}
	tr.append(tr.t.Context(), r)
	g.Signal(syscall.SIGCONT)
	reads.Wait()
}

func (tr *trial) cutOwnerOff(r *resident) {
	t, owner := tr.t, tr.ownerOf(r)
	tr.strike(r, owner, func() { tr.network.Cut(owner) })
	var requests sync.WaitGroup
	refused := func(what string, send func() error) {
		requests.Go(func() {
			err := send()
			if refusal, ok := errors.AsType[*client.Error](err); !ok || refusal.Code != "E_UNAVAILABLE" {
				t.Errorf("the minority answered %s with %v", what, err)
			}
		})
	}
	for _, r := range tr.residents {
		for kind := range readKinds {
			refused("a read", func() error { return r.read(t.Context(), owner, kind) })
		}
		refused("a write", func() error { return r.via[owner].PutKV(t.Context(), "register", []byte("-1"), 0) })
	}
	refused("a sign-up", func() error {
		_, err := trySignUp(t.Context(), tr.members[owner])
		return err
	})
	requests.Wait()
	if got := tr.members[owner].Status("/readyz"); got != http.StatusServiceUnavailable {
		t.Errorf("the minority answered /readyz with %d", got)
	}
	tr.network.Heal(owner)
}

func (tr *trial) restartInTurn(*resident) {
	for member, g := range tr.members {
		g.Signal(syscall.SIGTERM)
		if code := g.Wait(); code != 0 {
			tr.t.Fatalf("%s ended with code %d", g.Address, code)
		}
		tr.unready.Store(int64(member))
		g.Launch()
		g.Await("it is ready", func() bool { return g.Status("/readyz") == http.StatusOK })
		tr.unready.Store(-1)
		tr.members.Settle()
	}
}

func (tr *trial) killAll(r *resident) {
	tr.strike(r, -1, func() {
		for _, g := range tr.members {
			g.Signal(syscall.SIGKILL)
		}
		for _, g := range tr.members {
			g.Wait()
			g.Launch()
		}
	})
}

// replaceOwner then kills another member, so that the new disk is half of the majority.
func (tr *trial) replaceOwner(r *resident) {
	owner := tr.ownerOf(r)
	g := tr.members[owner]
	g.Await("a log has been replaced by a snapshot", func() bool {
		return slices.ContainsFunc(tr.members, func(g *process.Gateway) bool { return strings.Contains(g.Log(), "took a snapshot") })
	})
	tr.strike(r, owner, g.Kill)
	check(tr.t, os.RemoveAll(g.Dir))
	g.Launch()
	tr.members.Settle()
	if !strings.Contains(g.Log(), "restored a shard from a snapshot") {
		tr.t.Error("the empty member needed no snapshot")
	}
	other := (owner + 1) % process.Members
	tr.strike(r, other, tr.members[other].Kill)
	tr.members[other].Launch()
}
