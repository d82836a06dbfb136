package harness

import (
	"bytes"
	"context"
	"errors"
	"io"
	"log/slog"
	"net/http"
	"strings"
	"testing"

	"go.uber.org/goleak"

	"github.com/tenon-gateway/tenon/runtime"
	"github.com/tenon-gateway/tenon/runtime/internal/cluster"
	"github.com/tenon-gateway/tenon/runtime/internal/httpapi"
	"github.com/tenon-gateway/tenon/runtime/internal/seams"
)

// Main runs a package's tests, and fails if they leave a goroutine behind.
func Main(m *testing.M) {
	// fasthttp's janitors sleep out their interval after a shutdown.
	goleak.VerifyTestMain(m,
		goleak.IgnoreAnyFunction("github.com/valyala/fasthttp.(*workerPool).Start.func2"),
		goleak.IgnoreAnyFunction("github.com/valyala/fasthttp.updateServerDate.func1"))
}

// Paths from the folder of a package of tests, in which they run.
const (
	Repository = "../../../.."
	Fixtures   = "../testdata"
)

// Gateway is a real gateway on loopback, reached over plain HTTP so that tests hold it to the wire
// contract. Requests may be sent from any goroutine; assertions belong on the test's own.
type Gateway struct {
	*runtime.Gateway
	httpapi.Backend
	Member *cluster.Member // nil outside a cluster

	T      testing.TB
	Config Config
	Client *http.Client
	served chan error // nil while stopped
}

// Config is what a gateway is opened with.
type Config struct {
	runtime.Config
	seams.Seams
}

// Option changes a gateway's configuration.
type Option func(*Config)

// Limit sets one of the operator's limits.
func Limit(flag, value string) Option { return func(c *Config) { c.Limits[flag] = value } }

func newGateway(t testing.TB) *Gateway {
	return &Gateway{T: t,
		Client: &http.Client{Timeout: 2 * Patience, Transport: &http.Transport{MaxIdleConnsPerHost: 64}},
		Config: Config{Config: runtime.Config{DataDir: t.TempDir(), Listen: "127.0.0.1:0", OpenEnrollment: true,
			Limits: map[string]string{"init-burst": "100000"},
			Logger: slog.New(slog.NewTextHandler(t.Output(), &slog.HandlerOptions{Level: slog.LevelWarn}))}}}
}

// Start serves a new data directory, with open enrollment, until the test ends.
func Start(t testing.TB, options ...Option) *Gateway {
	t.Helper()
	g := newGateway(t)
	t.Cleanup(g.Stop)
	g.Restart(options...)
	return g
}

// Restart serves the same data directory again, on another port. Tokens stay valid.
func (g *Gateway) Restart(options ...Option) {
	g.T.Helper()
	g.Stop()
	for _, apply := range options {
		apply(&g.Config)
	}
	Check(g.T, g.open(context.Background()))
}

func (g *Gateway) open(ctx context.Context) error {
	inside := g.Config.Seams
	inside.Opened = func(b httpapi.Backend, m *cluster.Member) { g.Backend, g.Member = b, m }
	opened, err := runtime.OpenContext(seams.With(ctx, inside), g.Config.Config)
	if err != nil {
		return err
	}
	served := make(chan error, 1)
	g.Gateway, g.served = opened, served
	go func() { served <- opened.Serve() }()
	return nil
}

// Within returns the running gateway as a subtest's, so that assertions fail that. It cannot stop it.
func (g *Gateway) Within(t testing.TB) *Gateway {
	view := *g
	view.T, view.served = t, nil
	return &view
}

// Stop closes the gateway, if it is running.
func (g *Gateway) Stop() {
	if g.served == nil {
		return
	}
	g.Client.CloseIdleConnections()
	if err := errors.Join(g.Close(), <-g.served); err != nil {
		g.T.Error(err)
	}
	g.served = nil
}

// Do sends a request with no token. The body is nil, a string, bytes, a reader (sent chunked) or a
// value to send as JSON. Headers are pairs of name and value.
func (g *Gateway) Do(method, path string, body any, headers ...string) *Reply {
	r := &Reply{t: g.T, Request: method + " " + path}
	var content io.Reader
	switch b := body.(type) {
	case nil:
	case string:
		content = strings.NewReader(b)
	case []byte:
		content = bytes.NewReader(b)
	case io.Reader:
		content = io.MultiReader(b)
	default:
		content = strings.NewReader(ToJSON(b))
	}
	req, err := http.NewRequest(method, g.URL()+path, content)
	if r.Err = err; err != nil {
		return r
	}
	for i := 0; i < len(headers); i += 2 {
		req.Header.Set(headers[i], headers[i+1])
	}
	resp, err := g.Client.Do(req)
	if r.Err = err; err != nil {
		return r
	}
	defer resp.Body.Close()
	r.Status, r.Header = resp.StatusCode, resp.Header
	r.Body, r.Err = io.ReadAll(resp.Body)
	return r
}

// WantOpenError asserts that c does not open, with an error of one line that holds words.
func WantOpenError(t *testing.T, c runtime.Config, words string) {
	t.Helper()
	g, err := runtime.Open(c)
	if err == nil {
		_ = g.Close()
	}
	if err == nil || !strings.Contains(err.Error(), words) || strings.Contains(err.Error(), "\n") {
		t.Fatalf("Open: %v; want one line with %q", err, words)
	}
}
