package cluster

import (
	"bufio"
	"io"
	"net"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
)

func natsServer(t *testing.T, maxPayload int32) string {
	s, err := server.NewServer(&server.Options{Host: "127.0.0.1", Port: server.RANDOM_PORT, MaxPayload: maxPayload, NoSigs: true, NoLog: true})
	check(t, err)
	s.Start()
	t.Cleanup(func() {
		s.Shutdown()
		s.WaitForShutdown()
	})
	if !s.ReadyForConnections(time.Minute) {
		t.Fatal("NATS is not ready")
	}
	return s.Addr().String()
}

// posingAs returns the address of a proxy whose greeting gives another version.
func posingAs(t *testing.T, version, target string) string {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	var relays sync.WaitGroup
	t.Cleanup(func() {
		_ = l.Close()
		relays.Wait()
	})
	relays.Go(func() {
		for near, err := l.Accept(); err == nil; near, err = l.Accept() {
			far, err := net.Dial("tcp", target)
			if err != nil {
				t.Error(err)
				return
			}
			relays.Go(func() {
				defer far.Close()
				_, _ = io.Copy(far, near)
			})
			relays.Go(func() {
				defer near.Close()
				from := bufio.NewReader(far)
				greeting, _ := from.ReadString('\n')
				_, _ = io.Copy(near, io.MultiReader(strings.NewReader(strings.Replace(greeting, server.VERSION, version, 1)), from))
			})
		}
	})
	return l.Addr().String()
}

func TestNATSServersOnWhichNothingWouldWorkAreRefused(t *testing.T) {
	t.Parallel()
	good, small := natsServer(t, 0), natsServer(t, 512<<10)
	dial := func(urls ...string) error {
		m := &Member{config: Config{NATSURL: strings.Join(urls, ",")}}
		defer func() { m.nc.Close() }()
		return m.dial(t.Context())
	}
	old := posingAs(t, "2.10.29", good)
	for _, c := range []struct {
		urls  []string
		words string
	}{
		{[]string{old}, "has version 2.10.29, and Tenon needs 2.11"},
		{[]string{good, good, old}, "has version 2.10.29"},
		{[]string{posingAs(t, "2.9.0", good)}, "has version 2.9.0"},
		{[]string{good, small}, "max_payload of 524288"},
	} {
		if err := dial(c.urls...); err == nil || !strings.Contains(err.Error(), c.words) {
			t.Errorf("got %v, want %q", err, c.words)
		}
	}
	check(t, dial(posingAs(t, "2.11.0-RC.1", good), posingAs(t, "3.0.0", good)))

	// A server that takes no clients shows only in the roll call.
	nc, err := nats.Connect(good)
	check(t, err)
	defer nc.Close()
	_, err = nc.Subscribe("$SYS.REQ.ACCOUNT.PING.STATZ", func(m *nats.Msg) {
		_ = m.Respond([]byte(`{"server":{"name":"hidden","ver":"2.10.1","jetstream":true}}`))
	})
	check(t, err)
	check(t, nc.Flush())
	if err := dial(good); err == nil || !strings.Contains(err.Error(), "hidden has version 2.10.1") {
		t.Errorf("got %v", err)
	}
}
