package harness

import (
	"crypto/rand"
	"encoding/base64"
	"encoding/json"
	"errors"
	"net/http"
	"strings"
	"time"

	"github.com/fasthttp/websocket"

	"github.com/tenon-gateway/tenon/internal/hybrid"
	"github.com/tenon-gateway/tenon/internal/token"
)

// Device speaks the protocol of docs/reference/devices.md by hand.
type Device struct {
	Owner *Tenant
	Key   *hybrid.PrivateKey
	Node  string
}

// EnrollToken returns a token that enrolls one device.
func (a *Tenant) EnrollToken() string {
	a.G.T.Helper()
	var issued struct{ Token string }
	a.Do("POST", "/enroll-tokens", nil).Into(&issued)
	return issued.Token
}

// DeviceEnrollment returns the body of a request that enrolls key.
func DeviceEnrollment(ticket string, key *hybrid.PrivateKey) Object {
	return Object{"enroll_token": ticket, "hybrid_key": key.Public().String(), "name": "sensor",
		"signature": base64.RawURLEncoding.EncodeToString(key.Sign([]byte(ticket)))}
}

// NewDevice enrolls a device with a new key.
func (a *Tenant) NewDevice() *Device {
	a.G.T.Helper()
	var who struct {
		Node string `json:"node_id"`
	}
	key := hybrid.GenerateKey()
	a.G.Do("POST", "/v1/devices/enroll", DeviceEnrollment(a.EnrollToken(), key)).Into(&who)
	return &Device{a, key, who.Node}
}

// Assertion takes pairs of claim and value in place of the right ones.
func (d *Device) Assertion(edits ...any) string {
	claims := Object{"aud": d.Owner.G.URL(), "tid": d.Owner.ID, "node": d.Node, "jti": rand.Text(), "exp": time.Now().Unix() + 300}
	for i := 0; i < len(edits); i += 2 {
		claims[edits[i].(string)] = edits[i+1]
	}
	signed, err := token.Sign(d.Key, d.Key.Public().Kid(), token.Assertion, claims)
	Check(d.Owner.G.T, err)
	return signed
}

// Present offers an assertion for a runtime token.
func (d *Device) Present(assertion string) *Reply {
	return d.Owner.G.Do("POST", "/v1/devices/token", Object{"tenant_id": d.Owner.ID, "node_id": d.Node, "assertion": assertion})
}

// LogIn returns the owner with a runtime token.
func (d *Device) LogIn() *Tenant {
	d.Owner.G.T.Helper()
	var issued struct{ Token string }
	d.Present(d.Assertion()).Into(&issued)
	return &Tenant{G: d.Owner.G, ID: d.Owner.ID, Token: issued.Token}
}

// Path returns a path under the device's node.
func (d *Device) Path(rest string) string { return "/nodes/" + d.Node + rest }

// DevicePresence is the part of a device's description that changes.
type DevicePresence struct {
	Online     bool
	LastSeenAt int64 `json:"last_seen_at"`
	RevokedAt  int64 `json:"revoked_at"`
}

// Presence asks for the device's presence, as its owner.
func (d *Device) Presence() (p DevicePresence) {
	d.Owner.G.T.Helper()
	d.Owner.Do("GET", "/devices/"+d.Node, nil).Into(&p)
	return p
}

// ShadowReply is a shadow, with its halves as they were sent.
type ShadowReply struct {
	Version           int64
	Desired, Reported json.RawMessage
}

// AsShadow asserts status 200 and decodes a shadow.
func (r *Reply) AsShadow() (s ShadowReply) {
	r.t.Helper()
	r.Into(&s)
	return s
}

// DeviceFrame is any frame that the gateway sends to a device.
type DeviceFrame struct {
	Type, ID, Token, Code, Message string
	Payload                        json.RawMessage
	Shadow                         ShadowReply
}

// DeviceLink is a device's end of its socket.
type DeviceLink struct {
	g     *Gateway
	WS    *websocket.Conn
	First ShadowReply
}

// Connect logs in, opens the socket and reads the shadow that comes first.
func (d *Device) Connect() *DeviceLink {
	g := d.Owner.G
	g.T.Helper()
	target := "ws" + strings.TrimPrefix(g.URL(), "http") + "/v1/tenants/me" + d.Path("/socket")
	ws, resp, err := websocket.DefaultDialer.Dial(target, http.Header{"Authorization": {"Bearer " + d.LogIn().Token}})
	Check(g.T, err)
	Check(g.T, resp.Body.Close())
	g.T.Cleanup(func() { _ = ws.Close() })
	l := &DeviceLink{g: g, WS: ws}
	l.First = l.Next("shadow").Shadow
	return l
}

// Send sends a frame as JSON.
func (l *DeviceLink) Send(frame any) {
	l.g.T.Helper()
	Check(l.g.T, l.WS.WriteJSON(frame))
}

// Next asserts the type of the next frame.
func (l *DeviceLink) Next(typ string) (f DeviceFrame) {
	l.g.T.Helper()
	Check(l.g.T, l.WS.SetReadDeadline(time.Now().Add(Patience)))
	Check(l.g.T, l.WS.ReadJSON(&f))
	if f.Type != typ {
		l.g.T.Fatalf("got the frame %.300s, want a %s", ToJSON(f), typ)
	}
	return f
}

// Closes asserts that a close comes next.
func (l *DeviceLink) Closes(code int, words string) {
	l.g.T.Helper()
	Check(l.g.T, l.WS.SetReadDeadline(time.Now().Add(Patience)))
	_, data, err := l.WS.ReadMessage()
	if e, ok := errors.AsType[*websocket.CloseError](err); !ok || e.Code != code || !strings.Contains(e.Text, words) {
		l.g.T.Fatalf("got %.300q and %v, want close %d with %q", data, err, code, words)
	}
}
