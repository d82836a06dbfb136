//go:build linux

package faults

import (
	"math"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/tenon-gateway/tenon/internal/testenv/process"
)

const (
	counter  = "counter"
	register = "register"

	never = math.MaxInt64
)

var origin = time.Now()

func now() int64 { return int64(time.Since(origin)) }

// step is one operation of a history. Its value is what it read, or what it left.
type step struct {
	object       string
	writes       bool
	value        int64
	began, ended int64
}

func (r *resident) note(s step) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.history = append(r.history, s)
}

var model = porcupine.Model{
	Init: func() any { return int64(0) },
	Step: func(state, input, _ any) (bool, any) {
		held, s := state.(int64), input.(step)
		if !s.writes {
			return s.value == held, held
		}
		return s.object == register || s.value == held+1, s.value
	},
}

func linearizable(history []step, object string) porcupine.CheckResult {
	seen := map[int64]bool{}
	for _, s := range history {
		if s.object == object && !s.writes {
			seen[s.value] = true
		}
	}
	var operations []porcupine.Operation
	for _, s := range history {
		// An open write that nobody saw can always come last, and would only widen the search.
		if s.object == object && (s.ended != never || seen[s.value]) {
			operations = append(operations, porcupine.Operation{Input: s, Call: s.began, Return: s.ended})
		}
	}
	return porcupine.CheckOperationsTimeout(model, operations, process.Patience)
}

func TestTheModelRejectsWrongHistories(t *testing.T) {
	for name, history := range map[string][]step{
		"a stale read":            {{counter, true, 1, 0, 1}, {counter, false, 0, 2, 3}},
		"a lost append":           {{counter, true, 1, 0, 1}, {counter, true, 1, 2, 3}},
		"an append applied twice": {{counter, true, 2, 0, 1}},
		"an open write undone":    {{register, true, 7, 0, never}, {register, false, 7, 1, 2}, {register, false, 0, 3, 4}},
	} {
		if got := linearizable(history, history[0].object); got != porcupine.Illegal {
			t.Errorf("%s: %s", name, got)
		}
	}
}

// awaitAlarm reads state, since a call would wake the actor.
func (tr *trial) awaitAlarm(r *resident, node string, count int64, via int) {
	tr.t.Helper()
	tr.members[via].Await("the alarm of the last append on "+node+" rings", func() bool {
		rung, _ := r.via[via].GetState(tr.t.Context(), node, "ledger", "rung") // an error leaves it empty
		return string(rung) == strconv.FormatInt(count, 10)
	})
}

// judge ends the load, and checks all that it saw and left.
func (tr *trial) judge() {
	t := tr.t
	tr.stopLoad()
	tr.members.Settle()
	var steps int
	var appends, rows int64
	for i, r := range tr.residents {
		var acked int64
		for _, s := range r.history {
			if s.object == counter && s.writes {
				acked++
			}
		}
		for member := range tr.members {
			for kind := range readKinds {
				check(t, r.read(t.Context(), member, kind))
			}
		}
		for _, object := range []string{counter, register} {
			if got := linearizable(r.history, object); got != porcupine.Ok {
				t.Fatalf("the history of the %s in shard %d is %s: %v", object, r.shard, got, r.history)
			}
		}
		a := &account{Client: r.via[i%process.Members], logged: map[string]int64{}}
		a.readLog(t)
		if count := call(t, a.Client, "n", "get").Count; count != acked || a.logged["n"] != acked {
			t.Fatalf("shard %d acknowledged %d appends; state has %d and the log %d", r.shard, acked, count, a.logged["n"])
		}
		tr.awaitAlarm(r, "n", acked, i%process.Members)
		steps, appends, rows = steps+len(r.history), appends+acked, rows+verifyChains(t, a.Client)
	}
	t.Logf("%d operations are linearizable; %d appends applied once, %d of them after a lost answer; %d audit rows verify", steps, appends, tr.replays.Load(), rows)
	if tr.gentle {
		t.Logf("%d connections were refused or closed; the slowest call took %.1f s", tr.moves.Load(), time.Duration(tr.slowest.Load()).Seconds())
		return
	}
	slices.Sort(tr.outages)
	t.Logf("service resumed after %.1f s in the median of %d, and %.1f s at most", tr.outages[len(tr.outages)/2].Seconds(), len(tr.outages), slices.Max(tr.outages).Seconds())
}
