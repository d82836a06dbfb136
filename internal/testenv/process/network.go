//go:build linux

package process

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"os/exec"
	"runtime"
	"strings"
	"syscall"
	"testing"
)

// namespace is a thread with a network of its own, which the sockets and processes that it makes
// inherit. It has no name, so nothing is left of it however the test ends.
type namespace struct {
	thread int
	jobs   chan func()
	ended  chan struct{}
}

func newNamespace(t testing.TB) (*namespace, error) {
	ns, made := &namespace{jobs: make(chan func()), ended: make(chan struct{})}, make(chan error)
	t.Cleanup(func() { close(ns.ended) })
	go func() {
		runtime.LockOSThread() // for good: the thread must end with the goroutine
		ns.thread = syscall.Gettid()
		made <- syscall.Unshare(syscall.CLONE_NEWNET)
		for {
			select {
			case job := <-ns.jobs:
				job()
			case <-ns.ended:
				return
			}
		}
	}()
	return ns, <-made
}

// do runs f in the namespace, or in place if there is none.
func (ns *namespace) do(f func() error) error {
	if ns == nil {
		return f()
	}
	result := make(chan error)
	select {
	case ns.jobs <- func() { result <- f() }:
		return <-result
	case <-ns.ended:
		return net.ErrClosed
	}
}

func (ns *namespace) ip(format string, args ...any) error {
	cmd := exec.Command("ip", "-batch", "-")
	cmd.Stdin = strings.NewReader(fmt.Sprintf(format+"\n", args...))
	return ns.do(func() error {
		if output, err := cmd.CombinedOutput(); err != nil {
			return fmt.Errorf("ip: %w: %s", err, output)
		}
		return nil
	})
}

func (ns *namespace) dial(ctx context.Context, network, address string) (conn net.Conn, err error) {
	err = ns.do(func() error {
		conn, err = new(net.Dialer).DialContext(ctx, network, address)
		return err
	})
	return conn, err
}

// Network is a bridge between one namespace for each member. It has no link to the machine's network.
type Network struct {
	t       testing.TB
	bridge  *namespace
	members []*namespace
}

// NewNetwork skips the test if namespaces are not permitted or the ip command is missing.
func NewNetwork(t testing.TB) *Network {
	t.Helper()
	must := func(err error) {
		if err != nil {
			t.Skipf("a partition needs the ip command and permission to make network namespaces: %v", err)
		}
	}
	bridge, err := newNamespace(t)
	must(err)
	must(bridge.ip("link add bridge0 up type bridge"))
	n := &Network{t: t, bridge: bridge}
	for i := range Members {
		ns, err := newNamespace(t)
		must(err)
		must(bridge.ip("link add port%d up master bridge0 type veth peer name eth0 netns %d", i, ns.thread))
		must(ns.ip("link set lo up\naddress add %s/24 dev eth0\nlink set eth0 up", n.host(i)))
		n.members = append(n.members, ns)
	}
	return n
}

func (*Network) host(member int) string { return fmt.Sprint("192.0.2.", member+1) }

// attach moves a gateway into a member's namespace, and returns its address for the cluster. Clients
// reach it on the loopback there, and so from either side of a partition.
func (n *Network) attach(member int, g *Gateway) string {
	g.network = n.members[member]
	g.HTTP.Transport.(*http.Transport).DialContext = g.network.dial
	return n.host(member) + ":6222"
}

// Cut drops all packets between a member and the others, without a word to either side.
func (n *Network) Cut(member int) { n.setPort(member, "nomaster") }

// Heal undoes Cut.
func (n *Network) Heal(member int) { n.setPort(member, "master bridge0") }

func (n *Network) setPort(member int, setting string) {
	if err := n.bridge.ip("link set port%d %s", member, setting); err != nil {
		n.t.Fatal(err)
	}
}
