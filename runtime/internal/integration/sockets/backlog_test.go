package sockets_test

import (
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/tenon-gateway/tenon/actors"
	. "github.com/tenon-gateway/tenon/runtime/internal/integration/harness"
)

// Messages wait here for a sync that is held, since how much a slow reader leaves waiting depends on
// the system's buffers.
func TestATreesSocketsShareOneBacklog(t *testing.T) {
	t.Parallel()
	var log Transcript
	g, stall := StartStalling(t, log.Attach, Limit("max-queued", "4MiB"))
	root, stranger := g.SignUp().WithProbe(), g.SignUp().WithProbe()
	child := root.Enrol(false).WithProbe()
	message := strings.Repeat("x", 60_000)
	for _, a := range []*Tenant{root, child, stranger} {
		a.Do("PUT", "/kv/message", message).Want(http.StatusNoContent)
	}
	// One flood fits both the backlog and a socket's own buffer. Two do not fit the backlog.
	const messages = 40
	flood := append([]Step{WriteHeld, {"kv_get", InKV, "message", nil}}, slices.Repeat([]Step{{"socket_broadcast", "", 0, LastOut, 0}}, messages)...)
	start := func(a *Tenant, steps ...Step) <-chan *Reply {
		return Async(1, func(int) *Reply { return a.Run("n", steps...) })
	}
	startUntilRun := func(a *Tenant, mark string, steps ...Step) <-chan *Reply {
		call := start(a, append(slices.Clip(steps), Step{"log", 1, mark})...)
		Eventually(t, mark, func() bool { return log.Count(mark) > 0 })
		return call
	}
	hearFlood := func(v *Visitor) {
		for range messages {
			Equal(t, "a message's length", len(v.Next()), len(message))
		}
	}
	first, second, ofChild, ofStranger := root.Visit("n"), root.Visit("n"), child.Visit("n"), stranger.Visit("n")

	calls := []<-chan *Reply{start(root, flood...)}
	Eventually(t, "the sync starts", stall.Reached.Load)
	calls = append(calls, startUntilRun(root, "the node's next event has run"), startUntilRun(stranger, "the stranger has sent", flood...), start(child, flood...))
	ofChild.IsClosed(actors.ClosePolicy, "too slow")
	stall.Ending <- nil
	for _, call := range calls {
		(<-call).OK()
	}
	for _, v := range []*Visitor{first, second, ofStranger} { // a message for two is counted once
		hearFlood(v)
	}

	// What has been sent or dropped takes no more room.
	ofChild = child.Visit("n")
	child.Run("n", flood...).OK()
	hearFlood(ofChild)
}
