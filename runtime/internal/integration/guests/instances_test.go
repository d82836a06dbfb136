package guests_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	goruntime "runtime"
	"strings"
	"sync"
	"testing"

	"github.com/tenon-gateway/tenon/hostabi"
	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/runtime/internal/engine"
	. "github.com/tenon-gateway/tenon/runtime/internal/integration/harness"
)

func TestInstancesAreReusedWithinATenantUntilTheyTrap(t *testing.T) {
	t.Parallel()
	g := Start(t)
	a, b, uses := g.SignUp().WithProbe(), g.SignUp().WithProbe(), Step{"uses"}
	a.Run("n", uses, Step{"end", 1, ""}).Fails(fault.ToolFailed)
	Equal(t, "on another node", a.Run("m", uses).Last().N, 2)
	Equal(t, "in another tenant", b.Run("n", uses).Last().N, 1)
	a.Run("n", Step{"trap"}).Fails(fault.ToolCrashed)
	Equal(t, "after a trap", a.Run("n", uses).Last().N, 1)
}

// faultyHost has only Audit.
type faultyHost struct {
	hostabi.Host
	audit func() error
}

func (h faultyHost) Audit(string, []byte) error { return h.audit() }

func TestAFaultyHostCallHarmsOnlyItsEvent(t *testing.T) {
	t.Parallel()
	a := Start(t, Limit("max-tenant-memory", "256MiB")).SignUp().WithProbe()
	run, err := a.Inside().Plugins.Tool([]byte("run"))
	Check(t, err)
	with := func(audit func() error) (*hostabi.Call, error) {
		c := &hostabi.Call{Host: faultyHost{audit: audit}, Input: []byte(ToJSON(Script(Step{"audit", "t", ""})))}
		return c, run.Run(c)
	}
	for i := range 20 {
		_, err := with([]func() error{
			func() error { panic("secret") },
			func() error { panic(errors.New("secret")) },
			func() error { return []error{}[i] },
		}[i%3])
		if shown := fault.From(err); shown.Code != fault.Internal || strings.Contains(shown.Message, "secret") || strings.Contains(shown.Message, ".go") {
			t.Fatalf("a host panic is shown as %s: %s", shown.Code, shown.Message)
		}
		c, err := with(func() error { return errors.New("secret") })
		Check(t, err)
		Equal(t, "a failed host call", string(c.Output), `[{"n":-6,"hex":""}]`)
	}
	Equal(t, "the next call", a.Run("n", Step{"count"}).Last().N, 1)
}

// panicky panics on a guest's log line, which the gateway handles within the actor's turn.
type panicky struct{ slog.Handler }

func (h panicky) Handle(ctx context.Context, r slog.Record) error {
	if r.Message == "guest log" {
		panic("secret")
	}
	return h.Handler.Handle(ctx, r)
}

func TestAPanicFailsOnlyItsRequest(t *testing.T) {
	t.Parallel()
	var log Transcript
	a := Start(t, log.Attach, func(c *Config) { c.Logger = slog.New(panicky{c.Logger.Handler()}) }).SignUp().WithProbe()
	for i := range int64(20) {
		body := a.Run("n", Step{"count"}, Step{"log", 1, "x"}).Fails(fault.Internal).Text()
		if strings.Contains(body, "secret") || strings.Contains(body, ".go") {
			t.Fatalf("the reply shows the panic: %s", body)
		}
		Equal(t, "the next count", a.Run("n", Step{"count"}).Last().N, i+1)
	}
	Equal(t, "panics in the operator's log", log.Count("panic: secret"), 20)
	a.Audit("invocation")
}

// heapObjects counts objects rather than bytes, which Badger's few large tables would swamp.
func heapObjects() int {
	var m goruntime.MemStats
	goruntime.GC()
	goruntime.GC() // empties the pools
	goruntime.ReadMemStats(&m)
	return int(m.HeapObjects)
}

func TestMemoryLevelsOffOverManyCalls(t *testing.T) {
	const workers = 200 // so that many events share each sync
	calls, p, input := 4000, Probe().With("tools", []Object{Tool("increment", "reversible")}), ToJSON(Script(Step{"count"}))
	if !ScaledDown() {
		path := filepath.Join(t.TempDir(), "counter.wasm")
		build := exec.CommandContext(t.Context(), "go", "build", "-buildmode=c-shared", "-buildvcs=false", "-o", path, Repository+"/sdk/examples/counter")
		build.Env = append(build.Environ(), "GOOS=wasip1", "GOARCH=wasm")
		if out, err := build.CombinedOutput(); err != nil {
			t.Fatalf("%v\n%s", err, out)
		}
		module, err := os.ReadFile(path)
		Check(t, err)
		calls, p.Module, input = 100_000, module, `{"by": 1}`
	}
	g := Start(t)
	a := g.SignUp()
	a.Upload(p).OK()
	caller := a.Inside()
	node, err := id.ParseNode("n")
	Check(t, err)
	load := func(calls int) {
		var wg sync.WaitGroup
		for range workers {
			wg.Go(func() {
				for range calls / workers {
					if _, err := g.Engine.Call(caller, engine.Request{Node: node, Tool: []byte("increment"), Input: []byte(input)}, nil); err != nil {
						t.Error(err)
						return
					}
				}
			})
		}
		wg.Wait()
	}
	load(calls / 10)
	before := heapObjects()
	load(calls)
	if grown := heapObjects() - before; grown > calls/2 {
		t.Errorf("%d calls left %d objects on the heap", calls, grown)
	}
	if memory := caller.InstanceMemory(); memory > 32*MiB {
		t.Errorf("one actor's instance holds %d MiB", memory/MiB)
	}
}

func TestManyActorsShareFewInstances(t *testing.T) {
	t.Parallel()
	a := Start(t, Limit("max-tenant-memory", "256MiB")).SignUp().WithProbe()
	const actors, atOnce = 200, 4 // 256 MiB holds four limits of 64
	replies := Async(actors, func(i int) *Reply { return a.Run(fmt.Sprint("n", i), Step{"touch", 4}, Step{"count"}) })
	for range actors {
		Equal(t, "count", (<-replies).Last().N, 1)
	}
	if memory := a.Inside().InstanceMemory(); memory < 4*MiB || memory > atOnce*6*MiB {
		t.Errorf("the instances hold %d MiB", memory/MiB)
	}
}

func TestTheMemoryCapHoldsBackOnlyItsTenant(t *testing.T) {
	t.Parallel()
	g := Start(t, Limit("max-guest-memory", "64MiB"), Limit("max-tenant-memory", "128MiB"), Limit("queue-timeout", "200ms"))
	a, b := g.SignUp().WithProbe(), g.SignUp().WithProbe()
	holders := Async(2, func(i int) *Reply {
		node := fmt.Sprint("n", i)
		return a.Run(node, Step{"touch", 60}, Step{"object_put", node, ""}, Step{"await", "go"})
	})
	a.AwaitObject("n0")
	a.AwaitObject("n1")
	a.Run("m", Step{"count"}).Fails(fault.Overloaded, "instance memory")
	a.Upload(Answering("p", 1)).Fails(fault.Overloaded)
	b.Run("m").OK()
	Equal(t, "memory at the cap", a.Inside().InstanceMemory(), 128*MiB)
	a.Raise("go")
	(<-holders).OK()
	(<-holders).OK()

	a.Upload(Answering("p", 1)).OK()
	if memory := a.Inside().InstanceMemory(); memory > 64*MiB {
		t.Errorf("idle instances hold %d MiB after another plugin needed room", memory/MiB)
	}
	Equal(t, "count", a.Run("m", Step{"count"}).Last().N, 1)
}

func TestAnUploadOutlastsTrimmingWhileItWaitsForMemory(t *testing.T) {
	t.Parallel()
	a := Start(t, Limit("max-guest-memory", "64MiB"), Limit("max-tenant-memory", "64MiB"), Limit("idle-timeout", "10ms")).SignUp().WithProbe()
	holder := Async(1, func(int) *Reply { return a.Run("n", Step{"object_put", "started", ""}, Step{"sleep", 700}) })
	a.AwaitObject("started")
	a.Upload(Answering("p", 1)).OK()
	(<-holder).OK()
	Equal(t, "output", a.AnsweringVersion("p"), 1)
}
