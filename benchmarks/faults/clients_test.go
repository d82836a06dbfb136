//go:build linux

package faults

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/tenon-gateway/tenon/internal/testenv/process"
	"github.com/tenon-gateway/tenon/sdk/client"
)

// send opens a connection, which stays open until the test ends, and writes text to it.
func send(t *testing.T, g *process.Gateway, text string) *net.TCPConn {
	t.Helper()
	c, err := net.Dial("tcp", g.Address)
	check(t, err)
	t.Cleanup(func() { _ = c.Close() })
	check(t, c.SetDeadline(time.Now().Add(process.Patience)))
	_, err = io.WriteString(c, text)
	check(t, err)
	return c.(*net.TCPConn)
}

// head returns a request's line and headers, without the empty line that ends them.
func head(t *testing.T, c *client.Client, method, path string) string {
	token, err := c.Token(t.Context())
	check(t, err)
	return fmt.Sprintf("%s /v1/tenants/me%s HTTP/1.1\r\nHost: tenon\r\nAuthorization: Bearer %s\r\n", method, path, token.Token)
}

func wantStatus(t *testing.T, c net.Conn, want int) {
	t.Helper()
	resp, err := http.ReadResponse(bufio.NewReader(c), nil)
	check(t, err)
	defer resp.Body.Close()
	if resp.StatusCode != want {
		t.Fatalf("got %s, want %d", resp.Status, want)
	}
}

func TestSlowClients(t *testing.T) {
	mostlyWaits(t)
	each, timeout := size(10, 200), size(2*time.Second, 30*time.Second)
	g := tenon.New(t, "--request-timeout", timeout.String()).Start()
	c, bystander := signUp(t, g), signUp(t, g)
	check(t, putObject(t, c, "large", strings.Repeat("x", 16*mib))) // more than the kernel buffers
	files, began := g.Files(), time.Now()

	post := head(t, c, "POST", "/nodes/n/tools/append")
	var drips sync.WaitGroup
	for range each {
		send(t, g, "")
		send(t, g, post)
		send(t, g, post+"Content-Length: 100\r\n\r\n{}")
		check(t, send(t, g, post+"Content-Length: 100\r\n\r\n{}").CloseWrite())
		send(t, g, head(t, c, "PUT", "/objects/cut")+"Content-Length: 1000000\r\n\r\n"+strings.Repeat("x", 20_000))
		check(t, send(t, g, head(t, c, "GET", "/objects/large")+"\r\n").SetReadBuffer(4096))
		dripping := send(t, g, post+"X-Slow: ")
		drips.Go(func() {
			var err error
			for ; err == nil; time.Sleep(timeout / 10) {
				_, err = dripping.Write([]byte("x"))
			}
			if errors.Is(err, os.ErrDeadlineExceeded) {
				t.Error("a client that drips its headers was never cut off")
			}
		})
	}
	if *long { // it takes two unanswered pings
		deaf, err := c.Dial(t.Context(), "n", nil)
		check(t, err)
		defer deaf.Close()
	}
	halfClosed := send(t, g, head(t, c, "POST", "/nodes/m/tools/append")+"Content-Length: 0\r\n\r\n")
	check(t, halfClosed.CloseWrite())
	wantStatus(t, halfClosed, http.StatusOK)

	most, slowest := g.Files(), time.Duration(0)
	g.Await("every slow client is cut off", func() bool {
		asked := time.Now()
		call(t, bystander, "n", "append")
		slowest = max(slowest, time.Since(asked))
		return g.Files() <= files
	})
	took := time.Since(began)
	drips.Wait()
	if got := call(t, c, "n", "get").Count; got != 0 {
		t.Errorf("%d calls ran whose requests never ended", got)
	}
	if _, err := getObject(t, c, "cut"); status(err) != http.StatusNotFound {
		t.Errorf("an upload that never ended: got %v, want 404", err)
	}
	t.Logf("%d slow clients held %d descriptors, all freed within %.0f s; another tenant's slowest write took %d ms",
		7*each, most-files, took.Seconds(), slowest.Milliseconds())
}

func TestAnonymousCrowd(t *testing.T) {
	mostlyWaits(t)
	bound := size[int64](100, 4096)
	g := tenon.New(t, "--max-anonymous-connections", fmt.Sprint(bound), "--request-timeout", "10m").Start()
	c := signUp(t, g)
	request := head(t, c, "POST", "/nodes/n/tools/append") + "Content-Length: 0\r\n\r\n"
	known := send(t, g, request)
	wantStatus(t, known, http.StatusOK)
	files, memory := g.Files(), g.Memory()
	for range 3 * bound {
		send(t, g, "GET /healthz HTTP/1.1\r\n")
	}
	wantStatus(t, send(t, g, request), http.StatusOK) // accepted after all of the crowd
	g.Await("the crowd is cut to its bound", func() bool { return g.Files() <= files+bound })
	_, err := io.WriteString(known, request)
	check(t, err)
	wantStatus(t, known, http.StatusOK)
	t.Logf("of %d connections without a token %d stay open, in %d MiB; old and new clients are served", 3*bound, g.Files()-files, (g.Memory()-memory)/mib)
}

func TestIdleSockets(t *testing.T) {
	g := tenon.New(t).Start()
	c, sockets := signUp(t, g), make([]*client.Socket, size(1000, 10_000))
	files, goroutines, memory, before := g.Files(), g.Goroutines(), g.Memory(), g.Heap()
	for i := range sockets {
		var err error
		sockets[i], err = c.Dial(t.Context(), fmt.Sprint("n", i%100), nil)
		check(t, err)
		defer sockets[i].Close()
	}
	after, n := g.Heap(), int64(len(sockets))
	each := (after.Live + after.Stacks - before.Live - before.Stacks) / n
	t.Logf("%d idle sockets: %.1f KiB of heap and stack each, %.1f KiB resident", n, float64(each)/1024, float64((g.Memory()-memory)/n)/1024)
	if each > 32<<10 {
		t.Error("a socket holds as much as a request's read buffer")
	}
	for _, s := range sockets {
		check(t, echo(s))
		check(t, s.Close())
	}
	g.Await("the sockets are gone", func() bool { return g.Files() <= files+5 && g.Goroutines() <= goroutines+10 })
}
