package runtime_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"log/slog"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/runtime"
)

func TestMain(m *testing.M) {
	// fasthttp's janitors sleep out their interval after a shutdown.
	goleak.VerifyTestMain(m,
		goleak.IgnoreAnyFunction("github.com/valyala/fasthttp.(*workerPool).Start.func2"),
		goleak.IgnoreAnyFunction("github.com/valyala/fasthttp.updateServerDate.func1"))
}

// patience is how long a test waits for something that is bound to happen.
const patience = time.Minute

// object is a JSON object.
type object = map[string]any

// gateway is a real gateway on loopback, reached over plain HTTP so that tests hold it to the wire
// contract. Requests may be sent from any goroutine; assertions belong on the test's own.
type gateway struct {
	*runtime.Gateway
	t      testing.TB
	config runtime.Config
	client *http.Client
	served chan error // nil while stopped
}

type option func(*runtime.Config)

// limit sets one of the operator's limits.
func limit(flag, value string) option { return func(c *runtime.Config) { c.Limits[flag] = value } }

// start serves a new data directory, with open enrollment, until the test ends.
func start(t testing.TB, options ...option) *gateway {
	t.Helper()
	g := &gateway{t: t,
		client: &http.Client{Timeout: 2 * patience, Transport: &http.Transport{MaxIdleConnsPerHost: 64}},
		config: runtime.Config{DataDir: t.TempDir(), Listen: "127.0.0.1:0", OpenEnrollment: true,
			Limits: map[string]string{"init-burst": "100000"}, Logger: slog.New(slog.NewTextHandler(t.Output(), &slog.HandlerOptions{Level: slog.LevelWarn}))}}
	t.Cleanup(g.stop)
	g.restart(options...)
	return g
}

// restart serves the same data directory again, on another port. Tokens stay valid.
func (g *gateway) restart(options ...option) {
	g.t.Helper()
	g.stop()
	for _, apply := range options {
		apply(&g.config)
	}
	opened, err := runtime.Open(g.config)
	check(g.t, err)
	served := make(chan error, 1)
	g.Gateway, g.served = opened, served
	go func() { served <- opened.Serve() }()
}

func (g *gateway) stop() {
	if g.served == nil {
		return
	}
	g.client.CloseIdleConnections()
	if err := errors.Join(g.Close(), <-g.served); err != nil {
		g.t.Error(err)
	}
	g.served = nil
}

// do sends a request with no token. The body is nil, a string, bytes, a reader (sent chunked) or a
// value to send as JSON. Headers are pairs of name and value.
func (g *gateway) do(method, path string, body any, headers ...string) *reply {
	r := &reply{t: g.t, request: method + " " + path}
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
		content = strings.NewReader(toJSON(b))
	}
	req, err := http.NewRequest(method, g.URL()+path, content)
	if r.err = err; err != nil {
		return r
	}
	for i := 0; i < len(headers); i += 2 {
		req.Header.Set(headers[i], headers[i+1])
	}
	resp, err := g.client.Do(req)
	if r.err = err; err != nil {
		return r
	}
	defer resp.Body.Close()
	r.status, r.header = resp.StatusCode, resp.Header
	r.body, r.err = io.ReadAll(resp.Body)
	return r
}

// reply is a whole response, or the reason that there was none.
type reply struct {
	t       testing.TB
	request string
	err     error
	status  int
	header  http.Header
	body    []byte
}

func (r *reply) text() string { return string(r.body) }

// want asserts the status.
func (r *reply) want(status int) *reply {
	r.t.Helper()
	if r.err != nil {
		r.t.Fatalf("%.200s: %v", r.request, r.err)
	}
	if r.status != status {
		r.t.Fatalf("%.200s: status %d, want %d: %.1000s", r.request, r.status, status, r.body)
	}
	return r
}

// ok asserts status 200.
func (r *reply) ok() *reply {
	r.t.Helper()
	return r.want(http.StatusOK)
}

// into asserts status 200 and decodes the body.
func (r *reply) into(value any) {
	r.t.Helper()
	if err := json.Unmarshal(r.ok().body, value); err != nil {
		r.t.Fatalf("%.200s: %v: %.1000s", r.request, err, r.body)
	}
}

// failure returns the error in the body, if there is one.
func (r *reply) failure() (code fault.Code, message string) {
	var body struct {
		Error struct {
			Code    fault.Code `json:"code"`
			Message string     `json:"message"`
		} `json:"error"`
	}
	_ = json.Unmarshal(r.body, &body) // any other body has no code
	return body.Error.Code, body.Error.Message
}

// fails asserts the error code, its status, and words that the message holds.
func (r *reply) fails(code fault.Code, words ...string) *reply {
	r.t.Helper()
	got, message := r.want(fault.Statuses[code]).failure()
	if got != code {
		r.t.Fatalf("%.200s: want %s: %.1000s", r.request, code, r.body)
	}
	for _, w := range words {
		if !strings.Contains(message, w) {
			r.t.Fatalf("%.200s: message %q lacks %q", r.request, message, w)
		}
	}
	return r
}

// async sends n requests at once. Their replies arrive as they end.
func async(n int, send func(i int) *reply) <-chan *reply {
	replies := make(chan *reply, n)
	for i := range n {
		go func() { replies <- send(i) }()
	}
	return replies
}

// eventually waits until a condition holds.
func eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s: got %v, want %v", what, got, want)
	}
}

func toJSON(value any) string {
	data, err := json.Marshal(value)
	if err != nil {
		panic(err)
	}
	return string(data)
}

// fixture returns testdata/NAME.wasm.
func fixture(name string) []byte {
	module, err := os.ReadFile(filepath.Join("internal/integration/testdata", name+".wasm"))
	if err != nil {
		panic(err)
	}
	return module
}
