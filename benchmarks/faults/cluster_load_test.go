//go:build linux

package faults

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/internal/testenv/process"
	"github.com/tenon-gateway/tenon/sdk/client"
	"github.com/tenon-gateway/tenon/storage"
)

// resident is a tenant with a client for each member, all under one token.
type resident struct {
	shard int
	via   []*client.Client

	mu      sync.Mutex
	history []step
}

// settleIn signs a tenant up in a given shard.
func settleIn(t *testing.T, members []*process.Gateway, shard int, guest client.Upload) *resident {
	t.Helper()
	key := client.GenerateKey()
	for storage.ShardOfTree(id.TenantOf(key.DID())) != shard {
		key = client.GenerateKey()
	}
	home := members[rand.N(len(members))]
	first, err := client.New(client.Config{URL: home.URL, Key: key, HTTPClient: home.HTTP})
	check(t, err)
	token, err := first.Token(t.Context())
	check(t, err)
	r := &resident{shard: shard}
	for _, g := range members {
		c, err := client.New(client.Config{URL: g.URL, Key: key, Token: token.Token, HTTPClient: g.HTTP})
		check(t, err)
		r.via = append(r.via, c)
	}
	_, err = r.via[rand.N(len(members))].Deploy(t.Context(), guest)
	check(t, err)
	return r
}

// trial is a cluster under load. Two clients of each tenant share a counter and a register, and send
// each request to a member picked at random.
type trial struct {
	t         *testing.T
	members   process.Cluster
	network   *process.Network
	residents []*resident

	// gentle says that no call may fail. A client may still find its connection refused or closed.
	gentle bool
	// unready is the member that a load balancer would leave out, or -1.
	unready atomic.Int64

	serial, replays, moves atomic.Int64
	slowest                atomic.Int64 // request, in ns
	outages                []time.Duration
	stopLoad               func()
}

func (tr *trial) startLoad() {
	for shard := 0; shard < storage.Shards; shard += 2 {
		r := settleIn(tr.t, tr.members, shard, ledger)
		tr.append(tr.t.Context(), r)
		check(tr.t, r.via[0].PutKV(tr.t.Context(), "register", []byte("0"), 0))
		tr.residents = append(tr.residents, r)
	}
	tr.unready.Store(-1)
	var load sync.WaitGroup
	var stopped atomic.Bool
	tr.stopLoad = func() {
		stopped.Store(true)
		load.Wait()
	}
	tr.t.Cleanup(tr.stopLoad)
	for _, r := range tr.residents {
		for range 2 {
			load.Go(func() {
				for ctx := tr.t.Context(); !stopped.Load() && ctx.Err() == nil; time.Sleep(rand.N(size[time.Duration](400, 60) * time.Millisecond)) {
					switch rand.N(5) {
					case 0, 1:
						tr.append(ctx, r)
					case 2:
						tr.put(ctx, r)
					default:
						_ = tr.try(ctx, func(ctx context.Context, member int) error { return r.read(ctx, member, rand.N(readKinds)) })
					}
				}
			})
		}
	}
}

// try sends one request, and fails the test on an error that the fault does not excuse.
func (tr *trial) try(ctx context.Context, send func(ctx context.Context, member int) error) error {
	member := rand.N(process.Members)
	if int64(member) == tr.unready.Load() {
		member = (member + 1) % process.Members
	}
	patience := 2 * time.Second
	if tr.gentle {
		patience = process.Patience
	}
	brief, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	began := time.Now()
	err := send(brief, member)
	for took := int64(time.Since(began)); ; {
		if old := tr.slowest.Load(); took <= old || tr.slowest.CompareAndSwap(old, took) {
			break
		}
	}
	switch code := status(err); {
	case err == nil || ctx.Err() != nil:
	case code == 0 && (!tr.gentle || !errors.Is(err, context.DeadlineExceeded)):
		tr.moves.Add(1)
	case tr.gentle || code != http.StatusServiceUnavailable:
		tr.t.Errorf("%s: member %s failed a call after %s: %v", time.Now().Format(time.StampMilli), tr.members[member].Address, time.Since(began), err)
	}
	return err
}

// append repeats one call under its key until it is answered, and now and then once more.
func (tr *trial) append(ctx context.Context, r *resident) {
	key := fmt.Sprint("append-", tr.serial.Add(1))
	send := func() (got tally, replayed, answered bool) {
		for deadline := time.Now().Add(process.Patience); ctx.Err() == nil; time.Sleep(50 * time.Millisecond) {
			err := tr.try(ctx, func(ctx context.Context, member int) (err error) {
				var output []byte
				if output, replayed, err = r.via[member].CallOnce(ctx, key, "n", "append", nil); err != nil {
					return err
				}
				return json.Unmarshal(output, &got)
			})
			if err == nil {
				return got, replayed, true
			}
			if time.Now().After(deadline) {
				tr.t.Errorf("shard %d never answered %s: %v", r.shard, key, err)
				break
			}
		}
		return got, false, false
	}
	began := now()
	got, replayed, answered := send()
	if !answered {
		return
	}
	r.note(step{object: counter, writes: true, value: got.Count, began: began, ended: now()})
	if replayed {
		if tr.replays.Add(1); tr.gentle {
			tr.t.Errorf("%s ran, and its answer was lost", key)
		}
	}
	if rand.N(4) == 0 {
		if again, replayed, answered := send(); answered && (!replayed || again != got) {
			tr.t.Errorf("%s gave %d and then %d, with replayed %t", key, got.Count, again.Count, replayed)
		}
	}
}

// put writes a value that is never written again. It has no key, so a failure leaves its outcome open.
func (tr *trial) put(ctx context.Context, r *resident) {
	s := step{object: register, writes: true, value: tr.serial.Add(1), began: now(), ended: never}
	if tr.try(ctx, func(ctx context.Context, member int) error {
		return r.via[member].PutKV(ctx, "register", strconv.AppendInt(nil, s.value, 10), 0)
	}) == nil {
		s.ended = now()
	}
	r.note(s)
}

const readKinds = 4

// read reads the register, or the counter in one of three ways.
func (r *resident) read(ctx context.Context, member, kind int) (err error) {
	c, s := r.via[member], step{object: counter, began: now()}
	var text []byte
	var got tally
	into := any(&got.Count)
	switch kind {
	case 0:
		s.object = register
		text, err = c.GetKV(ctx, "register")
	case 1:
		text, err = c.GetKV(ctx, "n")
	case 2:
		text, err = c.GetState(ctx, "n", "ledger", "count")
	default:
		into = &got
		text, err = c.Call(ctx, "n", "get", nil)
	}
	if err != nil {
		return err
	}
	if json.Unmarshal(text, into) != nil {
		got.Count = -1 // which no history explains
	}
	s.value, s.ended = got.Count, now()
	r.note(s)
	return nil
}
