// Package egress sends guests' HTTP requests, only to the hosts that their manifests list and only
// to addresses that the operator allows.
package egress

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"time"
	"unicode"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/limits"
)

const maxRedirects = 5

// Guard is the operator's rules.
type Guard struct {
	Enabled bool
	// Allowed are ranges that may be reached although they are not public.
	Allowed []netip.Prefix
	Limits  *limits.Limits

	// Resolve and Dial stand in for the system's, if set. Dial is given an address, never a name.
	Resolve func(ctx context.Context, host string) ([]netip.Addr, error)
	Dial    func(ctx context.Context, address string) (net.Conn, error)
}

// Request is what a guest asks for.
type Request struct {
	Method  string            `json:"method"`
	URL     string            `json:"url"`
	Headers map[string]string `json:"headers"`
	Body    []byte            `json:"-"`
}

// Response is what it gets. Header names are in lower case, and repeated ones joined by commas.
type Response struct {
	Status  int               `json:"status"`
	Headers map[string]string `json:"headers"`
	Body    []byte            `json:"-"`
}

// Client has connections of its own, up to the limit, which no other client's requests use.
type Client struct {
	guard     *Guard
	transport *http.Transport
	requests  chan struct{} // a token for each in progress
	conns     chan struct{} // a token for each that is open
}

// NewClient returns a client with no connections.
func (g *Guard) NewClient() *Client {
	n := int(g.Limits.EgressConns)
	c := &Client{guard: g, requests: make(chan struct{}, n), conns: make(chan struct{}, n)}
	c.transport = &http.Transport{DialContext: c.dial, MaxIdleConns: n, MaxIdleConnsPerHost: n, IdleConnTimeout: 30 * time.Second,
		TLSHandshakeTimeout: dialTime, MaxResponseHeaderBytes: int64(g.Limits.Header)}
	return c
}

// CloseIdle closes the connections that no request is using.
func (c *Client) CloseIdle() { c.transport.CloseIdleConnections() }

// Do sends a request to one of hosts, and follows redirects among them, until ctx ends. A refusal
// is fault.ScopeDenied. No error repeats a URL's path or query, which may hold a secret.
func (c *Client) Do(ctx context.Context, hosts []string, r Request) (Response, error) {
	if !c.guard.Enabled {
		return Response{}, fault.ScopeDenied.Errorf("outbound HTTP is off on this gateway: the operator turns it on with --egress")
	}
	req, err := newRequest(ctx, r)
	if err == nil {
		err = checkURL(hosts, req.URL)
	}
	if err != nil {
		return Response{}, err
	}
	select {
	case c.requests <- struct{}{}:
		defer func() { <-c.requests }()
	case <-ctx.Done():
		return Response{}, c.errBusy()
	}
	client := http.Client{Transport: c.transport, CheckRedirect: func(next *http.Request, before []*http.Request) error {
		if len(before) > maxRedirects {
			return fault.Unavailable.Errorf("the request was redirected more than %d times", maxRedirects)
		}
		if before[len(before)-1].URL.Scheme == "https" && next.URL.Scheme == "http" {
			return fault.ScopeDenied.Errorf("a redirect from https to http is refused, since it would send the request in clear")
		}
		next.Header.Del("Referer")
		if first := before[0].URL; next.URL.Host != first.Host || next.URL.Scheme != first.Scheme {
			for name := range r.Headers { // any of them may be a credential
				if !strings.EqualFold(name, "Content-Type") && !strings.EqualFold(name, "Accept") {
					next.Header.Del(name)
				}
			}
		}
		return checkURL(hosts, next.URL)
	}}
	resp, err := client.Do(req)
	if err != nil {
		return Response{}, explain(req.URL, err)
	}
	defer resp.Body.Close()
	return c.readResponse(resp)
}

func (c *Client) errBusy() error {
	return fault.QuotaExceeded.Errorf("all %d outbound connections stayed in use", cap(c.conns))
}

func newRequest(ctx context.Context, r Request) (*http.Request, error) {
	method := strings.ToUpper(cmp.Or(r.Method, http.MethodGet))
	req, err := http.NewRequestWithContext(ctx, method, r.URL, bytes.NewReader(r.Body))
	if err != nil || method == http.MethodConnect {
		return nil, fault.BadRequest.Errorf("the request's method or url is not valid")
	}
	req.Header.Set("User-Agent", "tenon")
	for name, value := range r.Headers {
		switch strings.ToLower(name) {
		case "host", "connection", "upgrade", "transfer-encoding", "content-length", "te", "trailer":
			return nil, fault.BadRequest.Errorf("the header %s is the gateway's to set", name)
		}
		if name == "" || strings.ContainsAny(name, " :\r\n\x00") || strings.ContainsAny(value, "\r\n\x00") {
			return nil, fault.BadRequest.Errorf("the header %.40q has a character that HTTP forbids", name)
		}
		req.Header.Set(name, value)
	}
	return req, nil
}

func checkURL(hosts []string, u *url.URL) error {
	if defaultPorts[u.Scheme] == "" || u.Hostname() == "" {
		return fault.BadRequest.Errorf("the url must start with http:// or https://")
	}
	// Either could make the host that is matched differ from the one that is dialled.
	if strings.ContainsFunc(u.Host, func(r rune) bool { return r > unicode.MaxASCII || r == '%' }) {
		return fault.BadRequest.Errorf("the url's host must be ASCII, with no zone: write an international name as xn--")
	}
	if !listed(hosts, u) {
		return fault.ScopeDenied.Errorf("the manifest's allowed_hosts does not list %.100q", u.Host)
	}
	return nil
}

func (c *Client) readResponse(resp *http.Response) (Response, error) {
	if resp.StatusCode == http.StatusSwitchingProtocols { // its body is the bare connection, which no deadline ends
		return Response{}, fault.Unavailable.Errorf("%.100q switched to another protocol", resp.Request.URL.Host)
	}
	limit := c.guard.Limits.EgressBody
	body, err := io.ReadAll(io.LimitReader(resp.Body, int64(limit)+1))
	if err != nil {
		return Response{}, explain(resp.Request.URL, err)
	}
	if len(body) > int(limit) {
		return Response{}, fault.TooLarge.Errorf("a response may have %s", limit.Words())
	}
	headers := map[string]string{}
	for name, values := range resp.Header {
		headers[strings.ToLower(name)] = strings.Join(values, ", ")
	}
	return Response{resp.StatusCode, headers, body}, nil
}

// explain leaves out the gateway's own addresses, which a network error would name.
func explain(u *url.URL, err error) error {
	if refusal, ok := errors.AsType[*fault.Error](err); ok {
		return refusal
	}
	for inner := err; inner != nil; inner = errors.Unwrap(err) {
		err = inner
	}
	return fault.Unavailable.Errorf("the request to %.100q failed: %.200s", u.Host, err)
}
