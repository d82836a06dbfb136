package cluster

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"log/slog"
	"net"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/tenon-gateway/tenon/internal/hybrid"
)

// loneServer starts one of three embedded servers.
func loneServer(t *testing.T) (*embedded, Config) {
	c := Config{Secret: []byte("secret"), Dir: t.TempDir(), SigningKey: hybrid.GenerateKey(), Log: slog.New(slog.DiscardHandler)}
	var listeners []net.Listener
	for range replicas {
		l, err := net.Listen("tcp", "127.0.0.1:0")
		check(t, err)
		listeners, c.Peers = append(listeners, l), append(c.Peers, l.Addr().String())
	}
	for _, l := range listeners {
		check(t, l.Close())
	}
	c.Listen = c.Peers[0]
	e, err := startEmbedded(t.Context(), c)
	check(t, err)
	t.Cleanup(e.stop)
	return e, c
}

func TestNoPortOfTheEmbeddedServerIsOpenToStrangers(t *testing.T) {
	t.Parallel()
	e, c := loneServer(t)
	if !e.Addr().(*net.TCPAddr).IP.IsLoopback() || e.MonitorAddr() != nil || e.ProfilerAddr() != nil {
		t.Errorf("it listens on %v, %v and %v", e.Addr(), e.MonitorAddr(), e.ProfilerAddr())
	}
	for _, token := range []string{"", string(c.Secret)} {
		if nc, err := nats.Connect(e.ClientURL(), nats.Token(token)); !errors.Is(err, nats.ErrAuthorization) {
			nc.Close()
			t.Errorf("a client with the token %q: got %v", token, err)
		}
	}

	// greets reports whether the cluster's port says anything to a peer that does not check it in turn.
	greets := func(certificates ...tls.Certificate) bool {
		conn, err := tls.Dial("tcp", c.Listen, &tls.Config{InsecureSkipVerify: true, Certificates: certificates})
		if err != nil {
			return false
		}
		defer conn.Close()
		check(t, conn.SetDeadline(time.Now().Add(time.Minute)))
		_, err = io.ReadFull(conn, make([]byte, len("INFO")))
		if errors.Is(err, os.ErrDeadlineExceeded) {
			t.Fatal("the port neither greets nor hangs up")
		}
		return err == nil
	}
	peer, err := newIdentity(c)
	check(t, err)
	stranger, err := newIdentity(Config{Secret: []byte("other"), SigningKey: c.SigningKey})
	check(t, err)
	if got := [3]bool{greets(peer.certificate), greets(stranger.certificate), greets()}; got != [3]bool{true, false, false} {
		t.Errorf("it greets a peer, a stranger and one with no certificate: %v", got)
	}
}

func TestAMemberWithoutARouteIsSilentAtOnce(t *testing.T) {
	t.Parallel()
	e, c := loneServer(t)
	if id := voterOf(e.address); string(id) != e.Node() {
		t.Errorf("its ID is %s, not %s", e.Node(), id)
	}
	m := &Member{name: e.address, server: e, config: Config{Replica: emptyReplica(t)}}
	m.roster.byProcess = map[string]*announcement{"killed": {Process: "killed", Name: c.Peers[1], Server: "its", Ready: true, heardAt: clock()}}
	if !slices.ContainsFunc(m.listed(), func(peer *announcement) bool {
		return peer.Name == c.Peers[1] && peer.state(&holding{Whole: true}) == "silent"
	}) {
		t.Error("a member that was killed is not silent")
	}
}

func TestARemovedMemberLeavesJetStreamStopped(t *testing.T) {
	t.Parallel()
	e, c := loneServer(t)
	check(t, e.ShutdownJetStream())
	ctx, cancel := context.WithTimeout(t.Context(), jetStreamStopTime)
	defer cancel()
	var logged strings.Builder
	m := &Member{ctx: ctx, config: c, server: e, log: slog.New(slog.NewTextHandler(&logged, nil))}
	m.removed.Store(true)
	if m.watchJetStream(); ctx.Err() != nil || logged.Len() > 0 {
		t.Errorf("it goes on watching, and logs %q", &logged)
	}
}
