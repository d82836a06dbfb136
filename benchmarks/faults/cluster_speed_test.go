//go:build linux

package faults

import (
	"slices"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/tenon-gateway/tenon/internal/testenv/process"
	"github.com/tenon-gateway/tenon/storage"
)

// TestWriteRates prints the rate of durable calls on three members beside one. It judges no speed.
func TestWriteRates(t *testing.T) {
	if !*long {
		t.Skip("a benchmark: it needs -long and an idle machine")
	}
	guest, err := readGuest("counter", "../internal/guests/counter.wasm")
	check(t, err)
	flags := []string{"--rate-limit", "10000000"}
	populate := func(members ...*process.Gateway) (residents []*resident) {
		for shard := range storage.Shards {
			residents = append(residents, settleIn(t, members, shard, guest))
		}
		return residents
	}
	measure := func(name string, residents []*resident, via func(r *resident, caller int) int) [2]float64 {
		all, _ := increment(t, residents, 8, 3*time.Second, via)
		one, _ := increment(t, residents[:1], 96, 2*time.Second, via)
		_, latency := increment(t, residents[:1], 1, time.Second, via)
		t.Logf("%-26s 96 callers: %6.0f calls/s over 12 tenants, %6.0f of one tenant; a lone call takes %.2f ms", name, all, one, latency.Seconds()*1000)
		return [2]float64{all, one}
	}

	single := tenon.New(t, flags...).Start()
	base := measure("one member", populate(single), func(*resident, int) int { return 0 })
	single.Stop()

	members := tenon.NewCluster(t, nil, flags...).Start()
	residents := populate(members...)
	owners := members.Owners(members[0])
	direct := measure("three members, to the owner", residents, func(r *resident, _ int) int { return owners[r.shard] })
	// The first caller, which is the lone one, is forwarded.
	spread := measure("three members, to any", residents, func(r *resident, caller int) int { return (owners[r.shard] + 1 + caller) % process.Members })
	for i, load := range []string{"12 tenants", "one tenant"} {
		t.Logf("%s: %.0f%% of one member's rate to the owner, %.0f%% to any member", load, 100*direct[i]/base[i], 100*spread[i]/base[i])
	}
}

// increment has each caller count on an actor of its own, after one call that starts the actor.
func increment(t *testing.T, residents []*resident, callers int, d time.Duration, via func(*resident, int) int) (rate float64, median time.Duration) {
	var warm, calling sync.WaitGroup
	var mu sync.Mutex
	var times []time.Duration
	warm.Add(len(residents) * callers)
	for i, r := range residents {
		for caller := range callers {
			calling.Go(func() {
				c, actor := r.via[via(r, i+caller)], "n"+strconv.Itoa(caller)
				_, err := c.Call(t.Context(), actor, "increment", nil)
				warm.Done()
				warm.Wait()
				var own []time.Duration
				for end := time.Now().Add(d); err == nil && time.Now().Before(end); {
					began := time.Now()
					_, err = c.Call(t.Context(), actor, "increment", nil)
					own = append(own, time.Since(began))
				}
				if err != nil {
					t.Error(err)
				}
				mu.Lock()
				defer mu.Unlock()
				times = append(times, own...)
			})
		}
	}
	warm.Wait()
	began := time.Now()
	if calling.Wait(); t.Failed() {
		t.FailNow()
	}
	slices.Sort(times)
	return float64(len(times)) / time.Since(began).Seconds(), times[len(times)/2]
}
