package httpapi

import (
	"bufio"
	"encoding/base64"
	"net"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/fasthttp/websocket"
	"github.com/valyala/fasthttp"

	"github.com/tenon-gateway/tenon/internal/fault"
)

var writeBuffers sync.Pool

// handshake is a WebSocket handshake, copied out of its request. The library's upgrader for fasthttp
// would hold the request and its read buffer, of --max-header, for the life of the socket. Its
// upgrader for net/http takes a bare connection.
type handshake struct {
	request *http.Request
	reply   http.Header
}

// readHandshake checks that the request asks for a WebSocket.
func (r *request) readHandshake() (handshake, error) {
	check := websocket.FastHTTPUpgrader{
		CheckOrigin: func(*fasthttp.RequestCtx) bool { return true }, // the token is never ambient, so any page may bring one
		Error:       func(*fasthttp.RequestCtx, int, error) {},
	}
	if err := check.Upgrade(r.RequestCtx, nil); err != nil {
		return handshake{}, fault.BadRequest.Errorf("this route takes a WebSocket handshake: %.200s", err)
	}
	r.Hijack(nil)
	h := handshake{&http.Request{Method: http.MethodGet, Header: http.Header{}}, http.Header{"X-Request-Id": {r.id}}}
	for _, name := range []string{"Connection", "Upgrade", "Sec-WebSocket-Version", "Sec-WebSocket-Key"} {
		h.request.Header.Set(name, string(r.Request.Header.Peek(name)))
	}
	for offer := range strings.SplitSeq(string(r.Request.Header.Peek(fasthttp.HeaderSecWebSocketProtocol)), ",") {
		if strings.TrimSpace(offer) == socketProtocol {
			h.reply.Set(fasthttp.HeaderSecWebSocketProtocol, socketProtocol)
		}
	}
	if key, err := base64.StdEncoding.DecodeString(h.request.Header.Get("Sec-WebSocket-Key")); err != nil || len(key) != 16 {
		return handshake{}, fault.BadRequest.Errorf("a WebSocket handshake's Sec-WebSocket-Key is 16 bytes in base64")
	}
	return h, nil
}

// answer completes the handshake on c.
func (h handshake) answer(c net.Conn, timeout time.Duration) (*websocket.Conn, error) {
	upgrader := websocket.Upgrader{HandshakeTimeout: timeout, ReadBufferSize: 1024, WriteBufferSize: 4096, WriteBufferPool: &writeBuffers,
		Error: func(http.ResponseWriter, *http.Request, int, error) {}}
	return upgrader.Upgrade(hijacker{conn: c}, h.request, h.reply)
}

// takeOver gives the connection to serve, on a goroutine of its own, once the handler has returned.
// The server's shutdown waits for it, as for any connection that is open.
func (r *request) takeOver(serve func()) {
	c := r.Conn()
	entryOf(c).Upgrade()
	r.HijackSetNoResponse(true)
	r.Hijack(func(net.Conn) {
		go func() {
			defer c.Close()
			serve()
		}()
	})
}

// hijacker is as much of a ResponseWriter as the upgrader uses.
type hijacker struct {
	http.ResponseWriter
	conn net.Conn
}

func (h hijacker) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	return h.conn, bufio.NewReadWriter(bufio.NewReaderSize(h.conn, 16), bufio.NewWriterSize(h.conn, 256)), nil
}
