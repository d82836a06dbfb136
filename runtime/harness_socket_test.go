package runtime_test

import (
	"errors"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/fasthttp/websocket"
)

// visitor is a client's end of a socket to the probe, which runs each message as a script.
type visitor struct {
	*websocket.Conn
	t testing.TB
}

// handshake asks for a socket at a full path. The visitor is nil if the reply is a refusal.
func (g *gateway) handshake(path string, header http.Header, protocols ...string) (*visitor, *reply) {
	dialer := websocket.Dialer{Subprotocols: protocols, HandshakeTimeout: patience}
	conn, resp, err := dialer.Dial("ws"+strings.TrimPrefix(g.URL(), "http")+path, header)
	r := &reply{t: g.t, request: "GET " + path, err: err}
	if resp != nil {
		defer resp.Body.Close()
		r.status, r.header = resp.StatusCode, resp.Header
		r.body, r.err = io.ReadAll(resp.Body)
	}
	if err != nil {
		return nil, r
	}
	g.t.Cleanup(func() { _ = conn.Close() })
	return &visitor{conn, g.t}, r
}

// knock is handshake with the tenant's token, for a path under /v1/tenants/{t}.
func (a *tenant) knock(t, path string) (*visitor, *reply) {
	return a.g.handshake("/v1/tenants/"+t+path, http.Header{"Authorization": {"Bearer " + a.token}})
}

// refused returns the reply to a handshake that is to fail.
func (a *tenant) refused(path string) *reply {
	_, r := a.knock("me", path)
	return r
}

func (a *tenant) visit(node string) *visitor {
	a.g.t.Helper()
	v, r := a.knock("me", "/nodes/"+node+"/socket")
	r.want(http.StatusSwitchingProtocols)
	return v
}

func (g *gateway) awaitSockets(n int) {
	g.t.Helper()
	eventually(g.t, "the sockets have closed", func() bool { return g.Sockets().Count() == n })
}

func (v *visitor) tell(steps ...step) {
	v.t.Helper()
	check(v.t, v.WriteJSON(script(steps...)))
}

// ask runs steps, and takes the next message for their results.
func (v *visitor) ask(steps ...step) []result {
	v.t.Helper()
	v.tell(append(steps, step{"reply"})...)
	return parseReport(v.t, []byte(v.next()))
}

func (v *visitor) id() int64 {
	v.t.Helper()
	return v.ask(step{"event_number", 0})[0].n
}

func (v *visitor) read() (kind int, data []byte, err error) {
	_ = v.SetReadDeadline(time.Now().Add(patience))
	return v.ReadMessage()
}

func (v *visitor) next() string {
	v.t.Helper()
	_, data, err := v.read()
	check(v.t, err)
	return string(data)
}

// hears asserts the next messages.
func (v *visitor) hears(messages ...string) {
	v.t.Helper()
	for _, m := range messages {
		equal(v.t, "message", v.next(), m)
	}
}

// isClosed asserts that the next thing to arrive is a close frame, and hangs up.
func (v *visitor) isClosed(code int, words string) {
	v.t.Helper()
	_, data, err := v.read()
	if closed, ok := errors.AsType[*websocket.CloseError](err); !ok || closed.Code != code || !strings.Contains(closed.Text, words) {
		v.t.Fatalf("got %.100q and %v, want close %d with %q", data, err, code, words)
	}
	_ = v.Close()
}

// sendBack is a step that sends text to the event's socket.
func sendBack(text string) step { return step{"socket_send", thisSocket, text, 0} }

// sendAll is a step that broadcasts text to the sockets with a tag.
func sendAll(tag, text string) step { return step{"socket_broadcast", tag, 0, text, 0} }
