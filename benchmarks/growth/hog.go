//go:build linux

package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tenon-gateway/tenon/benchmarks/internal/guests"
	"github.com/tenon-gateway/tenon/sdk/client"
)

// A habit is one way for a tenant to take much. It returns once the load is running.
type habit struct {
	name, what string
	settings
	begin func(*hog) error
}

// hog is a tenant with a habit, beside a quiet one.
type hog struct {
	*client.Client
	*bench
	ctx     context.Context // ends the load
	gateway *gateway
	token   string

	before  *vitals // the gateway's, once the habit has stored what it needs
	done    atomic.Int64
	workers sync.WaitGroup
	open    []io.Closer
}

// hogs measures, beside each habit, how a quiet tenant's p99 rises, and how the process grows with the charges.
func (b *bench) hogs(ctx context.Context) (err error) {
	for _, name := range b.chosenHogs {
		if !slices.ContainsFunc(habits, func(h habit) bool { return h.name == name }) {
			return fmt.Errorf("there is no hog %q", name)
		}
	}
	for _, h := range habits {
		if len(b.chosenHogs) > 0 && !slices.Contains(b.chosenHogs, h.name) || ctx.Err() != nil {
			continue
		}
		if failed := errors.Join(b.measureHog(ctx, h), b.discardGateways()); failed != nil {
			err = errors.Join(err, fmt.Errorf("%s: %w", h.name, failed))
		}
	}
	return err
}

func (b *bench) measureHog(ctx context.Context, habit habit) error {
	habit.Metrics = "127.0.0.1:0"
	g, err := b.openWith(ctx, 1, habit.settings)
	if err != nil {
		return err
	}
	each := b.span(2500*time.Millisecond, 20*time.Millisecond)
	alone, err := g.timeQuietly(ctx, each/2)
	if err != nil {
		return err
	}
	loading, stop := context.WithCancel(ctx)
	h := &hog{bench: b, ctx: loading, gateway: g}
	defer func() {
		stop()
		for _, c := range h.open {
			_ = c.Close()
		}
		h.workers.Wait()
	}()
	if h.Client, err = h.newTenant(); err != nil {
		return err
	}
	session, err := h.Token(ctx)
	if h.token = session.Token; err == nil {
		err = h.mark()
	}
	if err == nil {
		err = habit.begin(h)
	}
	if err != nil {
		return err
	}

	beside, err := g.timeQuietly(ctx, each)
	if err != nil {
		return err
	}
	after, err := g.ask("charges")
	if err != nil {
		return err
	}
	for h.done.Load() == 0 && ctx.Err() == nil { // a load that only fails would measure nothing
		time.Sleep(10 * time.Millisecond)
	}
	of := "`" + habit.name + "`: " + habit.what
	b.add(of, "rise in a read's p99", ms(beside.Get-alone.Get), "ms")
	b.add(of, "rise in a write's p99", ms(beside.Increment-alone.Increment), "ms")
	b.add(of, "growth of the process", mib(after.Resident-h.before.Resident), "MiB")
	b.add(of, "growth of the charges", mib(after.Charged-h.before.Charged), "MiB")
	b.add(of, "the hog's successes", float64(h.done.Load()), "")
	return nil
}

// mark has memory measured from here.
func (h *hog) mark() error {
	v, err := h.gateway.ask("charges")
	h.before = &v
	return err
}

func (h *hog) newTenant() (*client.Client, error) { return h.tenantWith(client.GenerateKey()) }

func (h *hog) tenantWith(key *client.Key) (*client.Client, error) {
	transport := &http.Transport{MaxIdleConnsPerHost: 256}
	context.AfterFunc(h.ctx, transport.CloseIdleConnections)
	return client.New(client.Config{URL: h.gateway.started.URL, Key: key, HTTPClient: &http.Client{Transport: transport}})
}

// loop repeats do on n goroutines until the load ends.
func (h *hog) loop(n int64, do func(worker int64) error) error {
	for worker := range h.count(n, min(n, 2)) {
		h.workers.Go(func() {
			for h.ctx.Err() == nil {
				if err := do(worker); err == nil {
					h.done.Add(1)
				} else if h.ctx.Err() == nil {
					fmt.Fprintf(h.log, "  %.200v\n", err)
					time.Sleep(time.Second)
				}
			}
		})
	}
	return nil
}

// times does do n times, scaled.
func (h *hog) times(n int64, do func(i int64) error) error {
	for i := range h.count(n, 2) {
		if err := do(i); err != nil {
			return err
		}
		h.done.Add(1)
	}
	return nil
}

// deploy makes hog.wat a plugin with one tool. extra is further members of the manifest.
func (h *hog) deploy(tool, schema, extra string) error {
	return h.deployModule(guests.Hog, tool, schema, `"capabilities":["alarms","sockets"],`+extra)
}

func (h *hog) deployModule(module []byte, tool, schema, extra string) error {
	_, err := h.Deploy(h.ctx, client.Upload{Name: tool, Module: module,
		Manifest: fmt.Appendf(nil, `{"abi":"tenon/1",%s"tools":[{"name":%q,"safety_class":"reversible","input_schema":%s}]}`, extra, tool, schema)})
	return err
}

// call takes a trap for a success, since some tools end with one.
func (h *hog) call(node int64, tool string, input []byte) error {
	_, err := h.Call(h.ctx, fmt.Sprint("n", node), tool, input)
	if failure, ok := errors.AsType[*client.Error](err); ok && failure.Code == "E_TOOL_CRASHED" {
		return nil
	}
	return err
}

// callers deploys a tool, and has n callers repeat it.
func (h *hog) callers(n int64, tool, schema string, input []byte) error {
	if err := h.deploy(tool, schema, ""); err != nil {
		return err
	}
	return h.loop(n, func(worker int64) error { return h.call(worker, tool, input) })
}

// ask sends a GET on a connection of its own, which stays open, and leaves the reply unread.
func (h *hog) ask(path string) (net.Conn, error) {
	conn, err := net.Dial("tcp", strings.TrimPrefix(h.gateway.started.URL, "http://"))
	if err != nil {
		return nil, err
	}
	h.open = append(h.open, conn)
	_, err = fmt.Fprintf(conn, "GET /v1/tenants/me/%s HTTP/1.1\r\nHost: gateway\r\nAuthorization: Bearer %s\r\n\r\n", path, h.token)
	return conn, err
}

func (h *hog) stall(n int64, path string) error {
	return h.times(n, func(int64) error {
		_, err := h.ask(path)
		return err
	})
}

func readReply(conn net.Conn) error {
	reply, err := http.ReadResponse(bufio.NewReader(conn), nil)
	return finish(reply, err, http.StatusOK)
}

// send discards the reply, so that the load costs its own process little.
func (h *hog) send(client *http.Client, method, path, token string, body io.Reader, want int) error {
	req, err := http.NewRequestWithContext(h.ctx, method, h.gateway.started.URL+"/v1/tenants/me/"+path, body)
	if err != nil {
		return err
	}
	req.Header = http.Header{"Authorization": {"Bearer " + token}, "Content-Type": {"application/json"}, "Accept": {"application/json, text/event-stream"}}
	reply, err := client.Do(req)
	return finish(reply, err, want)
}

// senders has 16 clients repeat a request.
func (h *hog) senders(method, path, token, body string, want int) error {
	client := &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: 16}}
	context.AfterFunc(h.ctx, client.CloseIdleConnections)
	return h.loop(16, func(int64) error { return h.send(client, method, path, token, strings.NewReader(body), want) })
}

func finish(reply *http.Response, err error, want int) error {
	if err != nil {
		return err
	}
	defer reply.Body.Close()
	if _, err = io.Copy(io.Discard, reply.Body); err == nil && reply.StatusCode != want {
		err = errors.New(reply.Status)
	}
	return err
}
