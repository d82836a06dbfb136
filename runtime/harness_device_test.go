package runtime_test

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

// testDevice speaks the protocol of docs/guides/devices.md by hand.
type testDevice struct {
	owner *tenant
	key   *hybrid.PrivateKey
	node  string
}

func (a *tenant) enrollToken() string {
	a.g.t.Helper()
	var issued struct{ Token string }
	a.do("POST", "/enroll-tokens", nil).into(&issued)
	return issued.Token
}

func deviceEnrollment(ticket string, key *hybrid.PrivateKey) object {
	return object{"enroll_token": ticket, "hybrid_key": key.Public().String(), "name": "sensor",
		"signature": base64.RawURLEncoding.EncodeToString(key.Sign([]byte(ticket)))}
}

func (a *tenant) newDevice() *testDevice {
	a.g.t.Helper()
	var who struct {
		Node string `json:"node_id"`
	}
	key := hybrid.GenerateKey()
	a.g.do("POST", "/v1/devices/enroll", deviceEnrollment(a.enrollToken(), key)).into(&who)
	return &testDevice{a, key, who.Node}
}

// assertion takes pairs of claim and value in place of the right ones.
func (d *testDevice) assertion(edits ...any) string {
	claims := object{"aud": d.owner.g.URL(), "tid": d.owner.id, "node": d.node, "jti": rand.Text(), "exp": time.Now().Unix() + 300}
	for i := 0; i < len(edits); i += 2 {
		claims[edits[i].(string)] = edits[i+1]
	}
	signed, err := token.Sign(d.key, d.key.Public().Kid(), token.Assertion, claims)
	check(d.owner.g.t, err)
	return signed
}

func (d *testDevice) present(assertion string) *reply {
	return d.owner.g.do("POST", "/v1/devices/token", object{"tenant_id": d.owner.id, "node_id": d.node, "assertion": assertion})
}

// logIn returns the owner with a runtime token.
func (d *testDevice) logIn() *tenant {
	d.owner.g.t.Helper()
	var issued struct{ Token string }
	d.present(d.assertion()).into(&issued)
	return &tenant{g: d.owner.g, id: d.owner.id, token: issued.Token}
}

func (d *testDevice) path(rest string) string { return "/nodes/" + d.node + rest }

type devicePresence struct {
	Online     bool
	LastSeenAt int64 `json:"last_seen_at"`
	RevokedAt  int64 `json:"revoked_at"`
}

func (d *testDevice) presence() (p devicePresence) {
	d.owner.g.t.Helper()
	d.owner.do("GET", "/devices/"+d.node, nil).into(&p)
	return p
}

type shadowReply struct {
	Version           int64
	Desired, Reported json.RawMessage
}

func (r *reply) asShadow() (s shadowReply) {
	r.t.Helper()
	r.into(&s)
	return s
}

type deviceFrame struct {
	Type, ID, Token, Code, Message string
	Payload                        json.RawMessage
	Shadow                         shadowReply
}

type deviceLink struct {
	g     *gateway
	ws    *websocket.Conn
	first shadowReply
}

// connect logs in, opens the socket and reads the shadow that comes first.
func (d *testDevice) connect() *deviceLink {
	g := d.owner.g
	g.t.Helper()
	target := "ws" + strings.TrimPrefix(g.URL(), "http") + "/v1/tenants/me" + d.path("/socket")
	ws, resp, err := websocket.DefaultDialer.Dial(target, http.Header{"Authorization": {"Bearer " + d.logIn().token}})
	check(g.t, err)
	check(g.t, resp.Body.Close())
	g.t.Cleanup(func() { _ = ws.Close() })
	l := &deviceLink{g: g, ws: ws}
	l.first = l.next("shadow").Shadow
	return l
}

func (l *deviceLink) send(frame any) {
	l.g.t.Helper()
	check(l.g.t, l.ws.WriteJSON(frame))
}

// next asserts the type of the next frame.
func (l *deviceLink) next(typ string) (f deviceFrame) {
	l.g.t.Helper()
	check(l.g.t, l.ws.SetReadDeadline(time.Now().Add(patience)))
	check(l.g.t, l.ws.ReadJSON(&f))
	if f.Type != typ {
		l.g.t.Fatalf("got the frame %.300s, want a %s", toJSON(f), typ)
	}
	return f
}

// closes asserts that a close comes next.
func (l *deviceLink) closes(code int, words string) {
	l.g.t.Helper()
	check(l.g.t, l.ws.SetReadDeadline(time.Now().Add(patience)))
	_, data, err := l.ws.ReadMessage()
	if e, ok := errors.AsType[*websocket.CloseError](err); !ok || e.Code != code || !strings.Contains(e.Text, words) {
		l.g.t.Fatalf("got %.300q and %v, want close %d with %q", data, err, code, words)
	}
}
