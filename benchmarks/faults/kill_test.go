//go:build linux

package faults

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tenon-gateway/tenon/internal/testenv/process"
	"github.com/tenon-gateway/tenon/internal/testenv/s3test"
	"github.com/tenon-gateway/tenon/sdk/client"
)

// writer appends on a node of its own, so that it knows what the count must be.
type writer struct {
	*client.Client
	node  string
	acked int64
}

// append sends the nth append, under a key that makes it safe to repeat.
func (w *writer) append(ctx context.Context, n int64) (replayed bool, err error) {
	output, replayed, err := w.CallOnce(ctx, fmt.Sprint(w.node, "-", n), w.node, "append", nil)
	if err != nil {
		return false, err
	}
	if want := fmt.Sprintf(`{"count":%d}`, n); string(output) != want {
		return false, fmt.Errorf("node %s answered %s, want %s", w.node, output, want)
	}
	w.acked = max(w.acked, n)
	return replayed, nil
}

// account is a tenant, and how far its plugin log has been read.
type account struct {
	*client.Client
	writers []*writer
	seq     int64
	logged  map[string]int64 // the last count, by node
}

// readLog requires each node's rows to count up by one.
func (a *account) readLog(t *testing.T) {
	for row, err := range a.AuditRows(t.Context(), "plugin", a.seq) {
		check(t, err)
		var p struct {
			Seq, Data int64
			Node      string
		}
		check(t, json.Unmarshal([]byte(row.PayloadJSON), &p))
		if p.Data != a.logged[p.Node]+1 {
			t.Fatalf("node %s logged %d after %d", p.Node, p.Data, a.logged[p.Node])
		}
		a.seq, a.logged[p.Node] = p.Seq, p.Data
	}
}

// settle checks what a crash left, repeats the calls around it, and counts those that had committed
// without an answer.
func (a *account) settle(t *testing.T, g *process.Gateway) (unanswered int) {
	a.readLog(t)
	for _, w := range a.writers {
		acked, count := w.acked, call(t, w.Client, w.node, "get").Count
		if count != acked && count != acked+1 {
			t.Fatalf("node %s has %d appends, and %d were acknowledged", w.node, count, acked)
		}
		inKV, err := w.GetKV(t.Context(), w.node)
		check(t, err)
		if string(inKV) != strconv.FormatInt(count, 10) || a.logged[w.node] != count {
			t.Fatalf("half an event on node %s: state has %d, KV %s, the log %d", w.node, count, inKV, a.logged[w.node])
		}
		g.Await("the alarm of the last append rings", func() bool { return call(t, w.Client, w.node, "get").Rung == count })
		for n := acked; n <= acked+1; n++ {
			replayed, err := w.append(t.Context(), n)
			if check(t, err); replayed != (n <= count) {
				t.Fatalf("node %s has %d appends, and for number %d replayed is %t", w.node, count, n, replayed)
			}
		}
		unanswered += int(count - acked)
	}
	return unanswered
}

func TestKill(t *testing.T) {
	g, rounds, random := tenon.New(t).Start(), size(5, 200), rand.New(rand.NewPCG(1, 1))
	var accounts []*account
	var writers []*writer
	for range 2 {
		a := &account{Client: signUp(t, g), logged: map[string]int64{}}
		for i := range 8 {
			w := &writer{Client: a.Client, node: fmt.Sprint("n", i)}
			_, err := w.append(t.Context(), 1)
			check(t, err)
			a.writers, writers = append(a.writers, w), append(writers, w)
		}
		accounts = append(accounts, a)
	}
	unanswered, slowest := 0, time.Duration(0)
	for round := range rounds {
		var load sync.WaitGroup
		var killed atomic.Bool
		for _, w := range writers {
			load.Go(func() {
				var err error
				for err == nil {
					_, err = w.append(t.Context(), w.acked+1)
				}
				if _, cut := errors.AsType[net.Error](err); !killed.Load() || !cut && !errors.Is(err, io.ErrUnexpectedEOF) {
					t.Errorf("round %d: %v", round, err)
				}
			})
		}
		time.Sleep(time.Duration(20+random.IntN(300)) * time.Millisecond) // the moment of the fault
		killed.Store(true)
		g.Kill()
		load.Wait()
		if round%4 == 1 { // once more, during recovery
			g.Launch()
			time.Sleep(time.Duration(random.IntN(150)) * time.Millisecond)
			g.Kill()
		}
		began := time.Now()
		g.Start()
		slowest = max(slowest, time.Since(began))
		for _, a := range accounts {
			unanswered += a.settle(t, g)
		}
	}
	var acked, rows int64
	for _, w := range writers {
		acked += w.acked
	}
	for _, a := range accounts {
		rows += verifyChains(t, a.Client)
	}
	t.Logf("%d rounds: %d acknowledged writes, none lost or halved; %d committed unanswered and were replayed; %d audit rows verify; slowest restart %d ms",
		rounds, acked, unanswered, rows, slowest.Milliseconds())
}

func TestKillAmidWritesToS3(t *testing.T) {
	mostlyWaits(t)
	s3 := s3test.Start(t)
	g := tenon.New(t, "--s3-endpoint", s3.Endpoint, "--s3-bucket", s3.Bucket, "--s3-access-key", s3.AccessKey, "--s3-secret-key", s3.SecretKey)
	s, kills := newStock(t, g.Start()), 0
	for range repeat(2, 20*time.Second) {
		s.crashUnderLoad(func() { g.Kill(); kills++ })
		g.Start()
		s.check()
	}
	s.report(kills)
}

// Badger sizes a log after making it and empties one before deleting it. Random kills rarely hit either gap.
func TestKillThatLeavesEmptyLogs(t *testing.T) {
	mostlyWaits(t)
	g := tenon.New(t).Start()
	c := signUp(t, g)
	call(t, c, "n", "append")
	g.Kill()
	for _, name := range []string{"00009.mem", "000009.vlog"} {
		check(t, os.WriteFile(filepath.Join(g.Dir, "db", name), nil, 0o600))
	}
	g.Start()
	if got := call(t, c, "n", "append").Count; got != 2 {
		t.Fatalf("the count is %d, want 2", got)
	}
}
