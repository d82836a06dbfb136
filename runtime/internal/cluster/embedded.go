package cluster

import (
	"context"
	"crypto/rand"
	"crypto/subtle"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/url"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
)

// embedded is a NATS server in this process.
type embedded struct {
	*server.Server
	address string // by which the peers know it
	others  []string
	isNew   bool // it has begun with no files
	// The tokens admit a client to the cluster's data, and to the server's own account.
	token, systemToken string
	system             *nats.Conn
}

// serverName is how JetStream knows a member, so one that is replaced keeps its place.
func serverName(address string) string {
	return strings.NewReplacer(".", "-", ":", "_").Replace(address)
}

// Check implements server.Authentication. Naming the system account in the options instead would
// make the server admit clients that have no credentials.
func (e *embedded) Check(client server.ClientAuthentication) bool {
	has := func(token string) bool {
		return subtle.ConstantTimeCompare([]byte(client.GetOpts().Token), []byte(token)) == 1
	}
	if has(e.systemToken) {
		client.RegisterUser(&server.User{Account: e.SystemAccount()})
		return true
	}
	return has(e.token)
}

func startEmbedded(ctx context.Context, c Config) (*embedded, error) {
	host, portText, err := net.SplitHostPort(c.Listen)
	port, portErr := strconv.ParseUint(portText, 10, 16)
	if err != nil || portErr != nil || port == 0 {
		return nil, fmt.Errorf("--cluster-listen %q is not HOST:PORT with a fixed port", c.Listen)
	}
	self, others, err := splitPeers(ctx, c.Listen, c.Peers)
	if err != nil {
		return nil, err
	}
	if len(others)+1 < replicas {
		return nil, fmt.Errorf("--cluster-peers must name at least %d other members", replicas-1)
	}
	files, _ := os.ReadDir(c.Dir) // the server says why it cannot use the folder
	if isRemoved(c.Dir) {
		return nil, errWasRemoved
	}
	probe, err := net.Listen("tcp", c.Listen) // the server would only log this
	if err != nil {
		return nil, fmt.Errorf("cannot listen for the cluster: %w", err)
	}
	_ = probe.Close()
	id, err := newIdentity(c)
	if err == nil {
		err = id.checkPeers(ctx, others)
	}
	if err != nil {
		return nil, err
	}

	e := &embedded{address: self, others: others, isNew: len(files) == 0, token: rand.Text(), systemToken: rand.Text()}
	options := &server.Options{
		ServerName: serverName(self),
		// Routes start only beside a client port. Nobody else knows its tokens.
		Host: "127.0.0.1", Port: server.RANDOM_PORT, CustomClientAuthentication: e,
		JetStream: true, StoreDir: c.Dir, SyncAlways: true, NoSigs: true,
		JetStreamMaxStore: noStoreLimit,
		Cluster: server.ClusterOpts{Name: "tenon", Host: host, Port: int(port), Advertise: self, TLSConfig: id.tls(), TLSTimeout: 5,
			PoolSize: -1, Compression: server.CompressionOpts{Mode: server.CompressionOff}, PingInterval: time.Second, MaxPingsOut: 4},
	}
	// The number of routes tells a new cluster its size, so the member's own is among them.
	for _, peer := range append(others, self) {
		options.Routes = append(options.Routes, &url.URL{Scheme: "nats-route", Host: peer})
	}
	if e.Server, err = server.NewServer(options); err != nil {
		return nil, err
	}
	failure := make(chan error, 1)
	e.SetLogger(serverLog{c.Log, failure}, false, false)
	e.Start()
	if len(failure) == 0 && !e.ReadyForConnections(time.Minute) {
		serverLog{c.Log, failure}.Fatalf("it did not become ready")
	}
	if len(failure) > 0 {
		e.stop()
		return nil, fmt.Errorf("the embedded NATS server: %w", <-failure)
	}
	if e.system, err = nats.Connect("", nats.InProcessServer(e), nats.Token(e.systemToken), nats.MaxReconnects(-1),
		nats.ErrorHandler(func(_ *nats.Conn, _ *nats.Subscription, err error) { c.Log.Warn("nats", "error", err) })); err != nil {
		e.stop()
		return nil, fmt.Errorf("the embedded NATS server: %w", err)
	}
	return e, nil
}

func (e *embedded) stop() {
	e.system.Close()
	e.Shutdown()
	e.WaitForShutdown()
}

// splitPeers returns the member's own address, as the list gives it if it does, and the others.
func splitPeers(ctx context.Context, listen string, peers []string) (self string, others []string, err error) {
	for _, peer := range peers {
		peer = strings.TrimSpace(peer)
		if _, _, err := net.SplitHostPort(peer); err != nil {
			return "", nil, fmt.Errorf("--cluster-peers: %q is not HOST:PORT", peer)
		}
		if reaches(ctx, peer, listen) {
			self = peer
		} else if !slices.Contains(others, peer) {
			others = append(others, peer)
		}
	}
	if self != "" {
		return self, others, nil
	}
	if host, port, _ := net.SplitHostPort(listen); host == "" || net.ParseIP(host).IsUnspecified() {
		name, err := os.Hostname()
		return net.JoinHostPort(name, port), others, err
	}
	return listen, others, nil
}

// reaches reports whether dialling address would reach a listener of this machine on listen.
func reaches(ctx context.Context, address, listen string) bool {
	host, port, _ := net.SplitHostPort(address)
	ownHost, ownPort, _ := net.SplitHostPort(listen)
	if port != ownPort || host == ownHost {
		return port == ownPort
	}
	own, _ := net.DefaultResolver.LookupIP(ctx, "ip", ownHost)
	if ownHost == "" || net.ParseIP(ownHost).IsUnspecified() {
		interfaces, _ := net.InterfaceAddrs()
		for _, addr := range interfaces {
			if network, ok := addr.(*net.IPNet); ok {
				own = append(own, network.IP)
			}
		}
	}
	theirs, _ := net.DefaultResolver.LookupIP(ctx, "ip", host)
	return slices.ContainsFunc(theirs, func(ip net.IP) bool { return slices.ContainsFunc(own, ip.Equal) })
}

// serverLog keeps the server's many notices, and its complaints about a peer that is down, for debugging.
type serverLog struct {
	log     *slog.Logger
	failure chan<- error
}

func (l serverLog) Noticef(format string, v ...any) { l.Debugf(format, v...) }
func (l serverLog) Warnf(format string, v ...any)   { l.Debugf(format, v...) }
func (l serverLog) Tracef(string, ...any)           {}

func (l serverLog) Debugf(format string, v ...any) {
	l.log.Debug("nats", "detail", fmt.Sprintf(format, v...))
}

func (l serverLog) Errorf(format string, v ...any) {
	if strings.HasPrefix(format, "Error trying to connect to route") {
		l.Debugf(format, v...)
		return
	}
	l.log.Warn("nats", "detail", fmt.Sprintf(format, v...))
}

func (l serverLog) Fatalf(format string, v ...any) {
	detail := fmt.Sprintf(format, v...)
	l.log.Error("nats", "detail", detail)
	select {
	case l.failure <- errors.New(detail):
	default:
	}
}
