package guests_test

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/tenon-gateway/tenon/internal/fault"
	. "github.com/tenon-gateway/tenon/runtime/internal/integration/harness"
)

func TestRunawayGuestsStopAtTheDeadlineWhileOthersAreServed(t *testing.T) {
	g := Start(t)
	a, b := g.SignUp(), g.SignUp().WithProbe()
	a.Upload(Runaway(1000)).OK()
	nodes := []string{Loops, Forks, Fills, Loops + "2", Forks + "2", Fills + "2"}
	replies := Async(len(nodes), func(i int) *Reply { return a.Call(nodes[i], "runaway", nil) })
	for _, node := range nodes {
		a.AwaitObject(node)
	}
	for i := range int64(5) {
		Equal(t, "B's count", b.Run("n", Step{"count"}).Last().N, i+1)
	}
	Equal(t, "runaways that ended before B was served", len(replies), 0)
	for range nodes {
		(<-replies).Fails(fault.ToolTimeout, "1s")
	}
	Equal(t, "A's memory", a.Inside().InstanceMemory(), 0)
}

func TestALongEventGetsItsTurnAmongAnotherTenantsSpinners(t *testing.T) {
	g := Start(t)
	a, b := g.SignUp().WithProbe(), g.SignUp().WithProbe()
	const spinners = 12
	replies := Async(spinners, func(i int) *Reply {
		node := fmt.Sprint("n", i)
		return a.Run(node, Step{"object_put", node, ""}, Step{"spin", "stop"})
	})
	for i := range spinners {
		a.AwaitObject(fmt.Sprint("n", i))
	}
	Equal(t, "B's result", b.Run("n", Step{"touch", 32}, Step{"touch", 32}).Last().N, 0)
	Equal(t, "spinners that ended before B was served", len(replies), 0)
	a.Raise("stop")
	for range spinners {
		(<-replies).OK()
	}
}

func TestEndlessGrowthIsAClearError(t *testing.T) {
	t.Parallel()
	a := Start(t).SignUp().WithProbe()
	a.Upload(Runaway(30_000)).OK()
	a.Call(Recurses, "runaway", nil).Fails(fault.ToolCrashed, "crashed: stack overflow", "recurse")
	a.Call(GrowsMemory, "runaway", nil).Fails(fault.ToolCrashed, "grow_memory")
	a.Call(GrowsTable, "runaway", nil).Fails(fault.ToolCrashed, "grow_table")
	Equal(t, "growing past the limit", a.Run("n", Step{"touch", 64}).Last().N, -1)
}

func TestLogsAreCappedPerEvent(t *testing.T) {
	t.Parallel()
	var log Transcript
	a := Start(t, log.Attach, Limit("max-event-log", "1KiB")).SignUp().WithProbe()
	for _, s := range []Step{{"print", 1, "~", 20_000}, {"print", 2, "\n", 20_000}, {"log", 1, strings.Repeat("~", 20_000)}} {
		lines, text := log.Count("guest log"), log.Count("~")
		Equal(t, "result", a.Run("n", s, s).Last().N, 0)
		if lines, text = log.Count("guest log")-lines, log.Count("~")-text; lines < 1 || lines > 32 || text > 1024 {
			t.Errorf("%.20v left %d lines and %d bytes", s, lines, text)
		}
	}
}

func TestLargeUploadsDoNotHoldUpAnotherTenant(t *testing.T) {
	g := Start(t)
	a, b := g.SignUp(), g.SignUp().WithProbe()
	const uploads = 5
	// A custom section of 4 MiB, with no name, that does not compress.
	padding := make([]byte, 4<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(padding[1:])
	var large []Plugin
	var signed []string
	for i := range uploads {
		p := NewPlugin(fmt.Sprint("p", i), append(append(Fixture("probe"), 0, 0x80, 0x80, 0x80, 0x02), padding...))
		large, signed = append(large, p), append(signed, a.Sign(p))
	}
	replies := Async(uploads, func(i int) *Reply { return a.UploadAs(large[i], signed[i]) })
	(<-replies).OK()
	b.Run("n", Step{"count"}).OK()
	if len(replies) == uploads-1 {
		t.Error("B was served only after every upload")
	}
	for range uploads - 1 {
		(<-replies).OK()
	}
}
