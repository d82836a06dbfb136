package durability_test

import (
	"errors"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/tenon-gateway/tenon/internal/fault"
	. "github.com/tenon-gateway/tenon/runtime/internal/integration/harness"
)

// heldCalls leaves a write stalled in its sync, and behind it a read, a failure and a write that have run.
func heldCalls(t *testing.T) (a *Tenant, s *Stall, write, read, failure, later <-chan *Reply) {
	var log Transcript
	g, s := StartStalling(t, log.Attach, Limit("idle-timeout", "10ms"))
	a = g.SignUp().WithProbe()
	behind := func(tool string, steps ...Step) <-chan *Reply {
		ran := log.Count("guest log")
		replies := Async(1, func(int) *Reply { return a.Call("n", tool, Script(append([]Step{{"log", 1, "ran"}}, steps...)...)) })
		Eventually(t, "the event has run", func() bool { return log.Count("guest log") > ran })
		return replies
	}
	write = behind("run", Step{"kv_put", InState, "held", "7", 0})
	Eventually(t, "the sync starts", s.Reached.Load)
	read = behind("look", Step{"kv_get", InState, "held", nil})
	failure = behind("run", Step{"end", 1, "no"})
	later = behind("run", Step{"count"})

	// An actor that has seen none of it answers meanwhile, and takes long enough for any early reply to arrive.
	Equal(t, "another node", a.Run("m", Step{"sleep", 50}, Step{"kv_get", InState, "held", nil}).Last().N, RCNotFound)
	Equal(t, "replies before the sync", len(write)+len(read)+len(failure)+len(later), 0)
	return a, s, write, read, failure, later
}

func TestNoReplyLeavesBeforeTheSyncItRestsOn(t *testing.T) {
	t.Parallel()
	a, s, write, read, failure, later := heldCalls(t)
	state := Async(1, func(int) *Reply { return a.Do("GET", "/nodes/n/state/probe/held", nil) })
	put := Async(1, func(int) *Reply { return a.Run("n", Step{"object_put", "o", "v"}) })
	a.Run("m", Step{"sleep", 50}).OK()
	a.Do("GET", "/objects/o", nil).Fails(fault.NotFound)
	Equal(t, "replies before the sync", len(state)+len(put), 0)

	s.Ending <- nil
	(<-write).OK()
	Equal(t, "read", (<-read).Last(), Found("7"))
	(<-failure).Fails(fault.ToolFailed)
	Equal(t, "later write", (<-later).Last().N, 1)
	Equal(t, "state", (<-state).OK().Text(), "7")
	Equal(t, "object write", (<-put).Last().N, 0)
}

func TestAFailedSyncFailsEveryHeldReplyAndTheGatewayRecovers(t *testing.T) {
	t.Parallel()
	for name, landed := range map[string]bool{"lost": false, "landed": true} {
		t.Run(name, func(t *testing.T) {
			a, s, write, read, failure, later := heldCalls(t)
			s.Ending <- func(write func() error) error {
				if landed {
					return errors.Join(write(), errors.New("disk trouble"))
				}
				return errors.New("disk trouble")
			}
			for _, replies := range []<-chan *Reply{write, read, failure, later} {
				if body := (<-replies).Fails(fault.Unavailable).Text(); strings.Contains(body, "disk trouble") {
					t.Errorf("the reply shows the cause: %s", body)
				}
			}
			Eventually(t, "storage is back", func() bool { return a.G.Do("GET", "/readyz", nil).Status == http.StatusOK })
			got := a.Run("n", Step{"kv_get", InState, "held", nil}, Step{"count"}).Results()
			Equal(t, "the write is there", got[0] == Found("7"), landed)
			Equal(t, "count, without the write that was queued", got[1].N, 1)
			Equal(t, "the write's row is there", len(a.Audit("invocation")) == 2, landed)
			a.Mint("*").Audit("admin")
		})
	}
}

func TestAShutdownLetsARunningEventFinish(t *testing.T) {
	t.Parallel()
	g := Start(t)
	a := g.SignUp().WithProbe()
	running := Async(1, func(int) *Reply {
		return a.Run("n", Step{"object_put", "started", ""}, Step{"sleep", 300}, Step{"count"})
	})
	a.AwaitObject("started")
	g.Stop()
	Equal(t, "count", (<-running).Last().N, 1)
	g.Restart()
	Equal(t, "count after a restart", a.Run("n", Step{"count"}).Last().N, 2)
	Equal(t, "invocation rows", len(a.Audit("invocation")), 2)
}

func TestNoCommandOrRequestLeavesBeforeTheSyncItRestsOn(t *testing.T) {
	t.Parallel()
	for name, fails := range map[string]bool{"synced": false, "failed": true} {
		t.Run(name, func(t *testing.T) {
			web := NewMockWeb(t)
			g, s := StartStalling(t, web.Attach, EnableEgress)
			a := g.SignUp()
			a.Upload(WebProbe()).OK()
			d := a.NewDevice()
			l := d.Connect()
			write := Async(1, func(int) *Reply { return a.Run(d.Node, Step{"kv_put", InState, "held", "1", 0}) })
			Eventually(t, "the sync starts", s.Reached.Load)
			acts := Async(1, func(int) *Reply {
				return a.Run(d.Node, Step{"device_command", "1", 0, nil}, Fetching("http://api.test/"))
			})
			var heard atomic.Bool
			var first DeviceFrame
			frames := make(chan error, 1)
			go func() {
				err := l.WS.ReadJSON(&first)
				heard.Store(err == nil && first.Type == "command")
				frames <- err
			}()
			a.Run("m", Step{"sleep", 50}).OK() // long enough for an early command to arrive
			Equal(t, "a command before the sync", heard.Load(), false)
			Equal(t, "dials before the sync", web.Dials.Load(), 0)
			if fails {
				s.FailSync(g, false)
				(<-write).Fails(fault.Unavailable)
				(<-acts).Fails(fault.Unavailable)
				_ = l.WS.Close()
				<-frames //nolint:errcheck // it only waits for the reader to end
				Equal(t, "a command after the failure", heard.Load(), false)
				Equal(t, "dials after the failure", web.Dials.Load(), 0)
				return
			}
			s.Ending <- nil
			Check(t, <-frames)
			l.Send(Object{"type": "reply", "id": first.ID, "payload": 2})
			(<-write).OK()
			Equal(t, "the device's answer", (<-acts).Results()[0], Found("2"))
			Equal(t, "dials", web.Dials.Load(), 1)
		})
	}
}
