package runtime

import (
	"fmt"
	"net"
	"sync"

	"github.com/tenon-gateway/tenon/runtime/internal/monitor"
	"github.com/tenon-gateway/tenon/storage"
)

// measure makes c's flushes count in the gateway's metrics, if it is to have any.
func (g *Gateway) measure(c *Config) {
	if c.MetricsListen == "" {
		return
	}
	g.metrics = monitor.NewMetrics(c.DataDir)
	inner := c.seams.WrapLog
	c.seams.WrapLog = func(log storage.Log) storage.Log {
		if inner != nil {
			log = inner(log)
		}
		return g.metrics.Flushes(log)
	}
}

// serveMonitor answers on the private listener until the gateway is closed.
func (g *Gateway) serveMonitor(address string) error {
	if g.metrics == nil {
		return nil
	}
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return fmt.Errorf("--metrics-listen: %s", err.Error()) // not wrapped, or it would pass for a busy --listen
	}
	e, m := g.backend.Engine, g.metrics
	if ip := listener.Addr().(*net.TCPAddr).IP; !ip.IsLoopback() && !ip.IsPrivate() {
		e.Log.Warn("metrics and profiles need no token: keep this address from the public", "metrics_listen", address)
	}
	m.Gauge("tenon_actors", "Actors in memory.", func() float64 { return float64(e.ActorCount()) })
	m.Gauge("tenon_sockets", "Open WebSockets, devices included.", func() float64 { return float64(g.backend.Sockets.Count()) })
	m.Gauge("tenon_instance_memory_bytes", "Memory charged to plugin instances.", func() float64 { return float64(e.InstanceMemory()) })
	m.Gauge("tenon_charged_memory_bytes", "Memory charged to all tenants and strangers.", func() float64 { return float64(e.Ledger.Memory()) })
	m.Gauge("tenon_memory_budget_bytes", "The part of --max-memory that they may be charged.", func() float64 { return float64(e.Ledger.Budget()) })
	m.Gauge("tenon_charged_descriptors", "File descriptors charged to all tenants and strangers.", func() float64 { return float64(e.Ledger.Descriptors()) })
	m.Gauge("tenon_ready", "1 while /readyz answers 200, else 0.", func() float64 {
		if g.server.Ready() != nil {
			return 0
		}
		return 1
	})
	if g.certs != nil {
		m.Gauge("tenon_tls_expiry_timestamp_seconds", "When the certificate being served expires.",
			func() float64 { return float64(g.certs.Leaf().NotAfter.Unix()) })
	}

	server := monitor.NewServer(m, g.server.Ready, e.Log)
	var serving sync.WaitGroup
	serving.Go(func() { _ = server.Serve(listener) }) // it ends only when it is closed
	g.onClose(func() error { _ = server.Close(); serving.Wait(); return nil })
	g.metricsURL = "http://" + listener.Addr().String()
	return nil
}

// MetricsURL returns the URL of the private listener, or "" if there is none.
func (g *Gateway) MetricsURL() string { return g.metricsURL }
