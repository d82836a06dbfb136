package harness

import (
	"errors"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/fasthttp/websocket"
)

// Visitor is a client's end of a socket to the probe, which runs each message as a script.
type Visitor struct {
	*websocket.Conn
	T testing.TB
}

// Handshake asks for a socket at a full path. The visitor is nil if the reply is a refusal.
func (g *Gateway) Handshake(path string, header http.Header, protocols ...string) (*Visitor, *Reply) {
	dialer := websocket.Dialer{Subprotocols: protocols, HandshakeTimeout: Patience}
	conn, resp, err := dialer.Dial("ws"+strings.TrimPrefix(g.URL(), "http")+path, header)
	r := &Reply{t: g.T, Request: "GET " + path, Err: err}
	if resp != nil {
		defer resp.Body.Close()
		r.Status, r.Header = resp.StatusCode, resp.Header
		r.Body, r.Err = io.ReadAll(resp.Body)
	}
	if err != nil {
		return nil, r
	}
	g.T.Cleanup(func() { _ = conn.Close() })
	return &Visitor{conn, g.T}, r
}

// Knock is handshake with the tenant's token, for a path under /v1/tenants/{t}.
func (a *Tenant) Knock(t, path string) (*Visitor, *Reply) {
	return a.G.Handshake("/v1/tenants/"+t+path, http.Header{"Authorization": {"Bearer " + a.Token}})
}

// Refused returns the reply to a handshake that is to fail.
func (a *Tenant) Refused(path string) *Reply {
	_, r := a.Knock("me", path)
	return r
}

// Visit opens a socket to a node.
func (a *Tenant) Visit(node string) *Visitor {
	a.G.T.Helper()
	v, r := a.Knock("me", "/nodes/"+node+"/socket")
	r.Want(http.StatusSwitchingProtocols)
	return v
}

// AwaitSockets waits until n sockets are open.
func (g *Gateway) AwaitSockets(n int) {
	g.T.Helper()
	Eventually(g.T, "the sockets have closed", func() bool { return g.Sockets.Count() == n })
}

// Tell runs steps, and does not wait for them.
func (v *Visitor) Tell(steps ...Step) {
	v.T.Helper()
	Check(v.T, v.WriteJSON(Script(steps...)))
}

// Ask runs steps, and takes the next message for their results.
func (v *Visitor) Ask(steps ...Step) []Result {
	v.T.Helper()
	v.Tell(append(steps, Step{"reply"})...)
	return ParseReport(v.T, []byte(v.Next()))
}

// ID returns the socket's number, as the plugin sees it.
func (v *Visitor) ID() int64 {
	v.T.Helper()
	return v.Ask(Step{"event_number", 0})[0].N
}

func (v *Visitor) Read() (kind int, data []byte, err error) {
	_ = v.SetReadDeadline(time.Now().Add(Patience))
	return v.ReadMessage()
}

// Next returns the next message.
func (v *Visitor) Next() string {
	v.T.Helper()
	_, data, err := v.Read()
	Check(v.T, err)
	return string(data)
}

// Hears asserts the next messages.
func (v *Visitor) Hears(messages ...string) {
	v.T.Helper()
	for _, m := range messages {
		Equal(v.T, "message", v.Next(), m)
	}
}

// IsClosed asserts that the next thing to arrive is a close frame, and hangs up.
func (v *Visitor) IsClosed(code int, words string) {
	v.T.Helper()
	_, data, err := v.Read()
	if closed, ok := errors.AsType[*websocket.CloseError](err); !ok || closed.Code != code || !strings.Contains(closed.Text, words) {
		v.T.Fatalf("got %.100q and %v, want close %d with %q", data, err, code, words)
	}
	_ = v.Close()
}

// SendBack is a step that sends text to the event's socket.
func SendBack(text string) Step { return Step{"socket_send", ThisSocket, text, 0} }

// SendAll is a step that broadcasts text to the sockets with a tag.
func SendAll(tag, text string) Step { return Step{"socket_broadcast", tag, 0, text, 0} }
