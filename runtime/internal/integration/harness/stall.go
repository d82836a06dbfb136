package harness

import (
	"errors"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/tenon-gateway/tenon/storage"
)

// FailSync fails the stalled sync, and waits until storage is back.
func (s *Stall) FailSync(g *Gateway, landed bool) {
	g.T.Helper()
	Eventually(g.T, "the sync starts", s.Reached.Load)
	epoch := g.Engine.Store.Epoch()
	s.Ending <- func(write func() error) error {
		if landed {
			return errors.Join(write(), errors.New("disk trouble"))
		}
		return errors.New("disk trouble")
	}
	Eventually(g.T, "storage is back", func() bool {
		return g.Engine.Store.Epoch() != epoch && g.Do("GET", "/readyz", nil).Status == http.StatusOK
	})
}

// WriteHeld is a write whose sync a Stall holds.
var WriteHeld = Step{"kv_put", InState, "held", "1", 0}

// Stall holds the first sync that writes a key ending in "held", until the test decides its end.
type Stall struct {
	next    storage.Log
	Reached atomic.Bool
	Ending  chan func(write func() error) error
}

// StartStalling starts a gateway with a Stall in front of its disk.
func StartStalling(t *testing.T, options ...Option) (*Gateway, *Stall) {
	s := &Stall{Ending: make(chan func(func() error) error, 1)}
	g := Start(t, append(options, func(c *Config) {
		c.WrapLog = func(next storage.Log) storage.Log { s.next = next; return s }
	})...)
	t.Cleanup(func() { close(s.Ending) })
	return g, s
}

// Append implements storage.Log.
func (s *Stall) Append(writes []storage.Write) error {
	write := func() error { return s.next.Append(writes) }
	if slices.ContainsFunc(writes, func(w storage.Write) bool { return strings.HasSuffix(w.Key, "held") }) && !s.Reached.Swap(true) {
		if end := <-s.Ending; end != nil {
			return end(write)
		}
	}
	return write()
}
