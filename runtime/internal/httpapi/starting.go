package httpapi

import (
	"log/slog"
	"net"
	"sync"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/tenon-gateway/tenon/internal/fault"
)

// AnswerWhileJoining turns requests away until Accept fails. It is for a member that has no engine
// yet because it is waiting for its cluster.
func AnswerWhileJoining(l net.Listener, log *slog.Logger) {
	server := &fasthttp.Server{DisableKeepalive: true, ReadBufferSize: 32 << 10, ReadTimeout: time.Second, WriteTimeout: time.Second,
		Concurrency: 256, StreamRequestBody: true, DisablePreParseMultipartForm: true, NoDefaultServerHeader: true,
		Logger: connectionLog{log}, SecureErrorLogMessage: true,
		Handler: func(ctx *fasthttp.RequestCtx) {
			r := new(request)
			if r.begin(ctx, time.Now()); string(ctx.Path()) == "/healthz" {
				_ = health(r) // it encodes only strings
			} else {
				r.fail(fault.Unavailable.Errorf("this member is waiting for a majority of its cluster"))
			}
		}}
	var serving sync.WaitGroup
	defer serving.Wait()
	for {
		conn, err := l.Accept()
		if err != nil {
			return
		}
		serving.Go(func() { _ = server.ServeConn(conn) })
	}
}
