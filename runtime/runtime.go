// Package runtime is the gateway as a library: what `tenon serve` runs.
//
//	g, err := runtime.Open(runtime.Config{DataDir: dir})
//	if err != nil {
//		return err
//	}
//	defer g.Close()
//	return g.Serve()
package runtime

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/tenon-gateway/tenon/internal/keyfile"
	"github.com/tenon-gateway/tenon/internal/limits"
	"github.com/tenon-gateway/tenon/internal/localsock"
	"github.com/tenon-gateway/tenon/runtime/internal/audit"
	"github.com/tenon-gateway/tenon/runtime/internal/certs"
	"github.com/tenon-gateway/tenon/runtime/internal/cluster"
	"github.com/tenon-gateway/tenon/runtime/internal/dirlock"
	"github.com/tenon-gateway/tenon/runtime/internal/engine"
	"github.com/tenon-gateway/tenon/runtime/internal/httpapi"
	"github.com/tenon-gateway/tenon/runtime/internal/monitor"
	"github.com/tenon-gateway/tenon/runtime/internal/move"
	"github.com/tenon-gateway/tenon/runtime/internal/seams"
	"github.com/tenon-gateway/tenon/runtime/internal/sockets"
	"github.com/tenon-gateway/tenon/runtime/internal/tenants"
	"github.com/tenon-gateway/tenon/storage"
)

// Gateway is an open data directory and the listener that serves it.
type Gateway struct {
	url      string
	listener net.Listener
	backend  httpapi.Backend
	server   *httpapi.Server
	store    *storage.Store
	member   *cluster.Member // nil outside a cluster

	certs      *certs.Source    // nil without TLS
	metrics    *monitor.Metrics // nil without a private listener
	metricsURL string

	halt      *time.Timer    // stops the events that outlast a drain
	closers   []func() error // run last to first
	closeOnce sync.Once
	closeErr  error
}

// Open opens the data directory and binds the listener. Connections wait until Serve is called.
// The gateway must be closed.
func Open(c Config) (*Gateway, error) { return OpenContext(context.Background(), c) }

// OpenContext is Open, with a context that can end the wait for a cluster's majority.
func OpenContext(ctx context.Context, c Config) (*Gateway, error) {
	g := new(Gateway)
	c.seams = seams.From(ctx)
	if err := g.open(ctx, c); err != nil {
		_ = g.Close()
		return nil, err
	}
	if opened := c.seams.Opened; opened != nil {
		opened(g.backend, g.member)
	}
	return g, nil
}

func (g *Gateway) open(ctx context.Context, c Config) error {
	if c.DataDir == "" {
		return errors.New("no data directory is set")
	}
	log := cmp.Or(c.Logger, slog.Default())
	l, err := limits.Parse(c.Limits)
	if err != nil {
		return err
	}
	proxies, err := networks("--trusted-proxy", c.TrustedProxies)
	if err != nil {
		return err
	}
	if c.DrainDelay < 0 {
		return errors.New("--drain-delay must not be negative")
	}
	if err := g.openCertificate(c, log); err != nil {
		return err
	}
	var membership cluster.Config
	if c.Cluster != nil {
		if membership, err = c.clusterConfig(); err != nil {
			return err
		}
		membership.Log = log
	}
	unlock, err := dirlock.Acquire(c.DataDir)
	if err != nil {
		return err
	}
	g.onClose(unlock)
	g.measure(&c)
	store, err := storage.Open(storage.Options{Dir: c.DataDir, Limits: l, Logger: log, S3: (*storage.S3Config)(c.S3),
		S3Credentials: storage.S3Credentials(c.S3Credentials), Seal: audit.NewSealer(), WrapLog: c.seams.WrapLog,
		Sharded: c.Cluster != nil})
	if err != nil {
		return err
	}
	g.store = store
	g.onClose(store.Close)
	g.onClose(func() error {
		if g.member != nil {
			g.member.Close()
		}
		return nil
	})
	if err := c.finishRestore(ctx, store); err != nil {
		return err
	}

	if g.listener, err = net.Listen("tcp", cmp.Or(c.Listen, "127.0.0.1:8787")); err != nil {
		return fmt.Errorf("cannot serve: %w", err)
	}
	g.onClose(func() error { _ = g.listener.Close(); return nil }) // Serve may have closed it

	tcp := g.listener.(*net.TCPListener)
	identity, err := c.identity(g.listener.Addr())
	if err != nil {
		return err
	}
	if g.certs != nil {
		g.listener = tls.NewListener(g.listener, g.certs.Config())
		if c.PublicURL == "" {
			identity.PublicURL = g.secureURL(identity.PublicURL)
		}
	}
	g.url, identity.Limits = identity.PublicURL, l
	var registry *tenants.Registry
	if c.Cluster == nil {
		registry, err = tenants.Open(store, identity)
	} else {
		registry, err = g.join(ctx, c, membership, store, identity, tcp)
	}
	if err != nil {
		return err
	}
	if registry.IsKeyFileRetired() {
		log.Warn("the key in --signing-key is retired, and the key that signs is derived from it: if it was stolen, change to a new file")
	}
	services, err := c.services(l)
	if err != nil {
		return err
	}
	services.Store, services.Tenants, services.Log = store, registry, log
	g.startBackend(services)
	if g.member != nil {
		g.member.Start(shardHost{g.backend})
		registry.NoteChanged(nil) // what came since it was opened
		g.onClose(func() error { g.member.Stop(); return nil })
	} else if err := g.backend.Engine.Devices.SeedMock(); err != nil {
		return err
	}
	if err := g.serveOperator(c.DataDir); err != nil {
		return err
	}
	options := httpapi.Options{Routes: httpapi.Routes(), PublicURL: g.url, TrustedProxies: proxies, Cluster: g.member, Service: "public"}
	if g.metrics != nil {
		options.Observe = g.metrics.Route
	}
	g.server = httpapi.New(g.backend, options)
	g.serveTunnels(g.server, options.Service)
	if err := g.serveMonitor(c.MetricsListen); err != nil { // before the drain's closer, so that it outlasts the drain
		return err
	}
	g.onClose(func() error {
		var closing sync.WaitGroup
		closing.Go(g.backend.Sockets.Drain)
		g.drain(g.server)
		closing.Wait()
		return nil
	})

	urlFile := filepath.Join(c.DataDir, keyfile.URLFile)
	g.onClose(func() error { _ = os.Remove(urlFile); return nil })
	if err := os.WriteFile(urlFile, []byte(g.url+"\n"), 0o600); err != nil {
		return err
	}
	g.onClose(func() error {
		g.halt = time.AfterFunc(c.DrainDelay+g.drainTime(), g.backend.Engine.Ledger.Halt)
		g.server.Leave()
		if g.member != nil {
			g.member.Leave()
		}
		time.Sleep(c.DrainDelay)
		return nil
	})
	return nil
}

// finishRestore does what is due at the first start of a restored directory, and nothing at later ones.
func (c Config) finishRestore(ctx context.Context, store *storage.Store) error {
	if err := tenants.NoteRestore(ctx, store, c.clock()()); err != nil {
		return fmt.Errorf("note the restore: %w", err)
	}
	return store.FinishRestore(ctx)
}

func (g *Gateway) startBackend(c engine.Config) {
	online := new(sockets.Online)
	c.Online = online
	e := engine.New(c)
	g.backend = httpapi.Backend{Engine: e, Sockets: sockets.New(e, online), Moves: move.New(e)}
	g.onClose(func() error {
		g.backend.Sockets.Close()
		e.Close()
		if g.halt != nil {
			g.halt.Stop()
		}
		return nil
	})
}

// serveOperator answers on the local socket until the gateway is closed.
func (g *Gateway) serveOperator(dataDir string) error {
	socket, err := localsock.Listen(dataDir)
	if err != nil {
		return err
	}
	server := httpapi.New(g.backend, httpapi.Options{Routes: httpapi.OperatorRoutes(), IsOperator: true, Cluster: g.member, Service: "operator"})
	g.serveTunnels(server, "operator")
	var serving sync.WaitGroup
	serving.Go(func() { _ = server.Serve(socket) }) // it ends only when the socket is closed
	g.onClose(func() error {
		g.drain(server)
		_ = socket.Close()
		serving.Wait()
		return nil
	})
	return nil
}

func (g *Gateway) onClose(f func() error) { g.closers = append(g.closers, f) }

// URL returns the gateway's public URL.
func (g *Gateway) URL() string { return g.url }

// Serve answers requests until Close is called, and then returns nil. It returns [ErrDamaged] once
// the database has been found damaged. The gateway must then be closed; a member of a cluster that is
// opened again rebuilds its copy.
func (g *Gateway) Serve() error {
	served := make(chan error, 1)
	go func() { served <- g.server.Serve(g.listener) }()
	select {
	case <-g.store.Stopped():
		return g.store.StopReason() // requests fail until Close ends the server
	case err := <-served:
		if errors.Is(err, net.ErrClosed) {
			return nil
		}
		return err
	}
}

func (g *Gateway) drainTime() time.Duration {
	return g.backend.Engine.Limits.MaxEventTime.D() + time.Second
}

// drain lets requests in progress finish, for as long as one event may take, and then cuts off the rest.
func (g *Gateway) drain(server *httpapi.Server) {
	ctx, cancel := context.WithTimeout(context.Background(), g.drainTime())
	defer cancel()
	if err := server.Shutdown(ctx); err != nil {
		g.backend.Engine.Log.Warn("cut off requests that were still in progress", "error", err)
	}
}

// Close reports that the gateway is not ready, stops accepting connections, waits for requests in
// progress, flushes and releases the data directory. It may be called more than once.
func (g *Gateway) Close() error {
	g.closeOnce.Do(func() {
		for _, f := range slices.Backward(g.closers) {
			g.closeErr = errors.Join(g.closeErr, f())
		}
	})
	return g.closeErr
}
