package calls_test

import (
	"fmt"
	"math/rand/v2"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/tenon-gateway/tenon/internal/fault"
	. "github.com/tenon-gateway/tenon/runtime/internal/integration/harness"
)

// counterOp is a request about the probe's counter. Each but failedAdd answers with its value.
type counterOp int

const (
	addDirectly counterOp = iota
	addThroughAnActor
	failedAdd
	readByTool
	readByRoute
	counterOps
)

var counterModel = porcupine.Model{
	Init: func() any { return 1 },
	Step: func(state, input, output any) (bool, any) {
		count, op := state.(int), input.(counterOp)
		if op == addDirectly || op == addThroughAnActor {
			count++
		}
		return op == failedAdd || output == count, count
	},
}

func (op counterOp) send(a *Tenant, client int) *Reply {
	switch op {
	case addDirectly:
		return a.Run("n", Step{"count"})
	case addThroughAnActor:
		return a.Run(fmt.Sprint("relay", client), callTo("n", "run", Step{"count"}))
	case failedAdd:
		return a.Run("n", Step{"count"}, Step{"end", 1, "no"})
	case readByTool:
		return a.Call("n", "look", Script(Step{"kv_get", InState, "count", nil}))
	default:
		return a.Do("GET", "/nodes/n/state/probe/count", nil)
	}
}

func (op counterOp) value(t *testing.T, r *Reply) int {
	t.Helper()
	text := r.Text()
	switch op {
	case addDirectly:
		return int(r.Last().N)
	case addThroughAnActor:
		return int(calleeResults(t, r.Last())[0].N)
	case failedAdd:
		r.Fails(fault.ToolFailed)
		return 0
	case readByTool:
		text = r.Last().Out
	default:
	}
	n, err := strconv.Atoi(text)
	Check(t, err)
	return n
}

func TestConcurrentHistoriesOfAnActorAreLinearizable(t *testing.T) {
	t.Parallel()
	const clients, each = 6, 100
	for name, cache := range map[string]string{"cached": "256MiB", "evicted whenever idle": "1KiB"} {
		t.Run(name, func(t *testing.T) {
			a := Start(t, Limit("actor-cache", cache)).SignUp().WithProbe()
			a.Run("n", Step{"count"}).OK()
			history, began := make([]porcupine.Operation, clients*each), time.Now()
			var running sync.WaitGroup
			for client := range clients {
				running.Go(func() {
					random := rand.New(rand.NewPCG(1, uint64(client)))
					for i := range each {
						op, sent := counterOp(random.IntN(int(counterOps))), time.Since(began)
						r := op.send(a, client)
						history[client*each+i] = porcupine.Operation{ClientId: client, Input: op, Call: int64(sent), Output: r, Return: int64(time.Since(began))}
					}
				})
			}
			running.Wait()
			for i, o := range history {
				history[i].Output = o.Input.(counterOp).value(t, o.Output.(*Reply))
			}
			Equal(t, "the history", porcupine.CheckOperationsTimeout(counterModel, history, Patience), porcupine.Ok)

			now := int64(time.Since(began))
			stale := porcupine.Operation{Input: readByTool, Call: now, Output: a.CountAt("n") - 1, Return: now + 1}
			Equal(t, "with a stale read", porcupine.CheckOperationsTimeout(counterModel, append(history, stale), Patience), porcupine.Illegal)
		})
	}
}
