package harness

import (
	"log/slog"
	"net/http"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/tenon-gateway/tenon/internal/token"
	"github.com/tenon-gateway/tenon/runtime/internal/engine"
)

// Inside returns the engine's view of the tenant, for what HTTP does not show.
func (a *Tenant) Inside() *engine.Caller {
	a.G.T.Helper()
	c, err := a.G.Engine.Authenticate([]byte(a.Token), "test", time.Now(), token.Access)
	Check(a.G.T, err)
	return &c
}

// AwaitObject waits for an object. Since objects are not rolled back, a guest can write one to
// show that its event has started.
func (a *Tenant) AwaitObject(key string) {
	a.G.T.Helper()
	Eventually(a.G.T, "object "+key+" exists", func() bool { return a.Do("GET", "/objects/"+key, nil).Status == http.StatusOK })
}

// Raise sets the KV key that the probe's await and spin steps wait for.
func (a *Tenant) Raise(key string) {
	a.G.T.Helper()
	a.Do("PUT", "/kv/"+key, "1").Want(http.StatusNoContent)
}

// Transcript keeps a gateway's whole log, guests' lines included.
type Transcript struct {
	mu   sync.Mutex
	text strings.Builder
}

// Attach is the Option that sends a gateway's log here.
func (l *Transcript) Attach(c *Config) {
	c.Logger = slog.New(slog.NewTextHandler(l, &slog.HandlerOptions{Level: slog.LevelDebug}))
}

func (l *Transcript) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(p)
}

// Count returns how often text has been logged.
func (l *Transcript) Count(text string) int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return strings.Count(l.text.String(), text)
}

// ScaledDown reports whether long runs should be cut short.
func ScaledDown() bool {
	info, _ := debug.ReadBuildInfo()
	return testing.Short() || slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
}
