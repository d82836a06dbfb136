package harness

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"sync/atomic"
	"testing"

	"github.com/tenon-gateway/tenon/runtime/internal/engine"
)

// MockWeb stands in for both the resolver and the dialer: inner.test has a private address and any
// other name a public one, and every dial ends at one mock on loopback.
type MockWeb struct {
	Server         *httptest.Server
	Dials, Stalled atomic.Int64
	Resume         chan struct{}
}

// NewMockWeb serves a mock until the test ends.
func NewMockWeb(t *testing.T) *MockWeb {
	m := &MockWeb{Resume: make(chan struct{})}
	m.Server = httptest.NewServer(m)
	t.Cleanup(m.Server.Close)
	return m
}

func (m *MockWeb) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	body, _ := io.ReadAll(r.Body)
	switch r.URL.Path {
	case "/redirect":
		http.Redirect(w, r, r.URL.RawQuery, http.StatusFound)
	case "/stall":
		m.Stalled.Add(1)
		select {
		case <-m.Resume:
		case <-r.Context().Done():
		}
	default:
		w.WriteHeader(http.StatusTeapot)
		fmt.Fprintf(w, "%s %s %s", r.Method, r.Header.Get("X-Key"), body)
	}
}

// Attach is the Option that sends a gateway's outbound requests here.
func (m *MockWeb) Attach(c *Config) {
	c.WrapEngine = func(ec *engine.Config) {
		ec.Egress.Resolve = func(_ context.Context, host string) ([]netip.Addr, error) {
			if host == "inner.test" {
				return []netip.Addr{netip.MustParseAddr("10.0.0.1")}, nil
			}
			return []netip.Addr{netip.MustParseAddr("93.184.216.34")}, nil
		}
		ec.Egress.Dial = func(context.Context, string) (net.Conn, error) {
			m.Dials.Add(1)
			return net.Dial("tcp", m.Server.Listener.Addr().String())
		}
	}
}

// EnableEgress lets plugins send HTTP requests.
func EnableEgress(c *Config) { c.Egress = true }

// WebProbe is the probe, allowed to reach api.test and inner.test.
func WebProbe() Plugin { return Probe().With("allowed_hosts", []string{"api.test", "inner.test"}) }

// Fetching is a step that gets url.
func Fetching(url string) Step { return Step{"http_request", ToJSON(Object{"url": url}), "", nil} }
