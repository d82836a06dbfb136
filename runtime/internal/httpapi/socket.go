package httpapi

import (
	"encoding/json"
	"errors"
	"net"
	"strings"
	"sync"
	"time"
	"unicode/utf8"

	"github.com/fasthttp/websocket"

	"github.com/tenon-gateway/tenon/actors"
	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/limits"
	"github.com/tenon-gateway/tenon/runtime/internal/engine"
)

const (
	// A browser cannot set headers on a WebSocket. It offers this protocol, and "bearer.TOKEN" as a second.
	socketProtocol = "tenon"
	tokenProtocol  = "bearer."

	pingInterval = 30 * time.Second
	closeWait    = time.Second
	maxReason    = 123
)

func openSocket(r *request) error {
	node, err := r.node()
	if err != nil {
		return err
	}
	query := map[string]string{}
	for name, value := range r.QueryArgs().All() {
		query[string(name)] = string(value)
	}
	params, _ := json.Marshal(query) // strings always encode

	s := &socket{limits: r.engine.Limits, raw: r.Conn(), peers: r.server.peers}
	s.shard = r.caller.Tenant.Data.Shard()
	h, err := r.readHandshake()
	if err != nil {
		return err
	}
	if s.link, err = r.server.sockets.Connect(&r.caller, node, query["plugin"], params); err != nil {
		return err
	}
	s.handshake = h
	r.takeOver(s.serve)
	return nil
}

// socketLink is what a socket needs of a sockets.Link. A test stands in for it, to run on a fake clock.
type socketLink interface {
	Attach(actors.Conn)
	Receive(binary bool, read func(*engine.Caller) ([]byte, error)) error
	Seen()
	Ended() bool
	Close(code int, reason string)
}

// socket is the actors.Conn of a WebSocket.
type socket struct {
	limits *limits.Limits
	link   socketLink
	raw    net.Conn
	ws     *websocket.Conn
	peers  *peers // nil outside a cluster
	shard  int

	handshake handshake // until it is answered

	mu     sync.Mutex
	ping   *time.Timer
	closed bool
}

func (s *socket) serve() {
	ws, err := s.handshake.answer(s.raw, closeWait)
	if err != nil {
		s.link.Close(actors.CloseLost, "")
		return
	}
	s.ws, s.handshake = ws, handshake{}
	ws.SetPongHandler(func(string) error {
		s.link.Seen()
		s.expectMore()
		return nil
	})
	s.mu.Lock()
	s.ping = time.AfterFunc(pingInterval, s.sendPing)
	s.mu.Unlock()
	s.link.Attach(s)
	code, reason := s.read()
	s.link.Close(code, reason)
	linger(s.raw)
}

// expectMore gives the peer time to answer two pings.
func (s *socket) expectMore() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.closed {
		_ = s.raw.SetReadDeadline(time.Now().Add(pingInterval * 5 / 2))
	}
}

func (s *socket) sendPing() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.closed {
		_ = s.ws.WriteControl(websocket.PingMessage, nil, time.Now().Add(closeWait)) // a dead peer shows in the reader
		s.ping.Reset(pingInterval)
	}
}

// read returns why the peer went.
func (s *socket) read() (code int, reason string) {
	for !s.link.Ended() {
		s.expectMore()
		kind, message, err := s.ws.NextReader()
		if closed, ok := errors.AsType[*websocket.CloseError](err); ok {
			return closed.Code, closed.Text
		} else if err != nil {
			break
		}
		binary := kind == websocket.BinaryMessage
		_ = s.link.Receive(binary, func(payer *engine.Caller) ([]byte, error) { // a failure ends the link
			data, err := readAll(payer, nil, message, "a message", s.limits.Message)
			if _, explained := errors.AsType[*fault.Error](err); err != nil && !explained {
				err = fault.BadRequest.Errorf("the message was cut off")
			} else if err == nil && !binary && !utf8.Valid(data) {
				err = fault.BadRequest.Errorf("a text message must be UTF-8")
			} else if err == nil && s.peers != nil && !s.peers.member.Holds(s.shard) { // what it would read may be stale
				err = fault.Unavailable.Errorf("this member cannot reach a majority of the cluster: connect again")
			}
			return data, err
		})
	}
	return actors.CloseLost, ""
}

func (s *socket) Write(data []byte, binary bool) error {
	kind := websocket.TextMessage
	if binary {
		kind = websocket.BinaryMessage
	}
	_ = s.ws.SetWriteDeadline(time.Now().Add(s.limits.RequestTime.D()))
	return s.ws.WriteMessage(kind, data)
}

func (s *socket) Close(code int, reason string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closed = true
	s.ping.Stop()
	reason = strings.ToValidUTF8(reason[:min(len(reason), maxReason)], "")
	if code == actors.CloseLost {
		hangUp(s.raw)
	} else if err := s.ws.WriteControl(websocket.CloseMessage, websocket.FormatCloseMessage(code, reason), time.Now().Add(closeWait)); err != nil && !errors.Is(err, websocket.ErrCloseSent) {
		hangUp(s.raw) // a writer is stuck
	}
	_ = s.raw.SetReadDeadline(time.Now())
}
