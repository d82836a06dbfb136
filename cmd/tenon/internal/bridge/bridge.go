// Package bridge carries MCP between the stdio transport and a stateless Streamable HTTP endpoint.
// It passes messages on as they are, so the client and the gateway agree on a revision themselves.
package bridge

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"

	"github.com/tenon-gateway/tenon/sdk/client"
)

const (
	maxMessage  = 64 << 20
	maxInFlight = 64

	parseError     = -32700
	invalidRequest = -32600
	internalError  = -32603
	headerMismatch = -32020
)

var errWantsHeaders = errors.New("the tool wants arguments repeated as headers")

// Bridge serves one client.
type Bridge struct {
	Gateway *client.Client
	// Node is the only node to serve, if it is set.
	Node string
	// Explain puts into words why a message was not delivered. Its calls do not overlap.
	Explain func(error) string
	Out     io.Writer

	writing sync.Mutex

	mu       sync.Mutex
	revision string                        // what initialize agreed on
	running  map[string]context.CancelFunc // by request ID
}

// message is the part of a JSON-RPC message that decides how it travels.
type message struct {
	ID     json.RawMessage `json:"id"`
	Method string          `json:"method"`
	Params struct {
		Name      string          `json:"name"`
		URI       string          `json:"uri"`
		Arguments json.RawMessage `json:"arguments"`
		RequestID json.RawMessage `json:"requestId"`
		Meta      struct {
			Revision string `json:"io.modelcontextprotocol/protocolVersion"`
		} `json:"_meta"`
	} `json:"params"`
	Result struct {
		Revision string `json:"protocolVersion"`
	} `json:"result"`
	Error struct {
		Code int `json:"code"`
	} `json:"error"`
}

// parse leaves members of the wrong type empty, for the gateway to refuse.
func parse(data []byte) (m message) {
	_ = json.Unmarshal(data, &m)
	return m
}

func (m *message) isRequest() bool { return m.ID != nil && m.Method != "" }

// Run serves the messages of in, one to a line, and returns when it has ended and all are answered.
func (b *Bridge) Run(ctx context.Context, in io.Reader) error {
	b.running = map[string]context.CancelFunc{}
	var requests sync.WaitGroup
	defer requests.Wait()
	slots := make(chan struct{}, maxInFlight)
	lines := newScanner(in)
	for lines.Scan() {
		line := bytes.Clone(bytes.TrimSpace(bytes.TrimPrefix(lines.Bytes(), []byte("\ufeff"))))
		m := parse(line)
		switch {
		case len(line) == 0:
		case !json.Valid(line):
			b.refuse(nil, parseError, errors.New("a line of the input is not JSON in UTF-8"))
		case line[0] != '{':
			b.refuse(nil, invalidRequest, errors.New("a line must hold one JSON-RPC message, and no batch"))
		case m.Method == "notifications/cancelled":
			b.cancel(string(m.Params.RequestID)) // over HTTP, a client cancels by hanging up
		case !m.isRequest() || m.Method == "initialize": // later messages depend on these
			b.forward(ctx, &m, line)
		default:
			slots <- struct{}{}
			ctx, cancel := context.WithCancel(ctx)
			b.mu.Lock()
			b.running[string(m.ID)] = cancel
			b.mu.Unlock()
			requests.Go(func() {
				b.forward(ctx, &m, line)
				cancel()
				b.cancel(string(m.ID))
				<-slots
			})
		}
	}
	if errors.Is(lines.Err(), bufio.ErrTooLong) {
		return fmt.Errorf("a message is over %d MiB", maxMessage>>20)
	}
	return lines.Err()
}

func newScanner(r io.Reader) *bufio.Scanner {
	lines := bufio.NewScanner(r)
	lines.Buffer(nil, maxMessage)
	return lines
}

func (b *Bridge) cancel(id string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if cancel := b.running[id]; cancel != nil {
		cancel()
		delete(b.running, id)
	}
}

// forward gives a request one answer unless it is cancelled, even if the gateway gives none.
func (b *Bridge) forward(ctx context.Context, m *message, line []byte) {
	answered, mirrored, header := false, false, b.header(m)
	deliver := func(data []byte) error {
		var compact bytes.Buffer
		if err := json.Compact(&compact, data); err != nil {
			return fmt.Errorf("the gateway's reply is not JSON: %w", err)
		}
		reply := parse(data)
		if reply.Error.Code == headerMismatch && !mirrored {
			return errWantsHeaders
		}
		if reply.Method == "" && m.isRequest() && (reply.ID == nil || string(reply.ID) == "null") {
			return fmt.Errorf("the gateway refused the message: %.1000s", &compact)
		}
		if m.Method == "initialize" {
			b.mu.Lock()
			b.revision = reply.Result.Revision
			b.mu.Unlock()
		}
		answered = answered || reply.Method == ""
		b.write(compact.Bytes())
		return nil
	}
	err := b.exchange(ctx, line, header, deliver)
	// A stdio client knows nothing of headers. Few tools want any, and a refused call has not run.
	if errors.Is(err, errWantsHeaders) {
		var schema property
		_ = json.Unmarshal(b.schema(ctx, m.Params.Name), &schema) // without one, the refusal stands
		schema.mirror(m.Params.Arguments, header)
		mirrored = true
		err = b.exchange(ctx, line, header, deliver)
	}
	switch {
	case answered || ctx.Err() != nil:
	case m.isRequest():
		b.refuse(m.ID, internalError, cmp.Or(err, errors.New("the gateway's reply held no answer")))
	case err != nil:
		b.explain(err)
	}
}

// schema returns a tool's input schema, or nil.
func (b *Bridge) schema(ctx context.Context, name string) json.RawMessage {
	for tool, err := range b.Gateway.Tools(ctx) {
		if err == nil && tool.Name == name {
			return tool.InputSchema
		}
	}
	return nil
}

// exchange posts a message, and hands each message of the reply to deliver.
func (b *Bridge) exchange(ctx context.Context, line []byte, header http.Header, deliver func([]byte) error) error {
	resp, err := b.Gateway.PostMCP(ctx, b.Node, line, header)
	if err != nil {
		return err
	}
	defer func() { _ = resp.Body.Close() }()
	if strings.HasPrefix(resp.Header.Get("Content-Type"), "text/event-stream") {
		return readEvents(resp.Body, deliver)
	}
	body, err := io.ReadAll(io.LimitReader(resp.Body, maxMessage+1))
	if len(body) > maxMessage {
		return fmt.Errorf("the gateway's reply is over %d MiB", maxMessage>>20)
	}
	if err != nil || len(body) == 0 {
		return err
	}
	return deliver(body)
}

// readEvents delivers the data of each server-sent event.
func readEvents(stream io.Reader, deliver func([]byte) error) error {
	var data []byte
	lines := newScanner(stream)
	for lines.Scan() {
		if part, ok := bytes.CutPrefix(lines.Bytes(), []byte("data:")); ok {
			if data = append(data, part...); len(data) > maxMessage {
				return fmt.Errorf("the gateway's reply is over %d MiB", maxMessage>>20)
			}
		} else if len(lines.Bytes()) == 0 && len(bytes.TrimSpace(data)) > 0 {
			if err := deliver(data); err != nil {
				return err
			}
			data = nil
		}
	}
	return lines.Err()
}

func (b *Bridge) explain(err error) string {
	b.writing.Lock()
	defer b.writing.Unlock()
	return b.Explain(err)
}

func (b *Bridge) refuse(id json.RawMessage, code int, cause error) {
	// The ID came from valid JSON, so this encodes.
	reply, _ := json.Marshal(map[string]any{"jsonrpc": "2.0", "id": id, "error": map[string]any{"code": code, "message": b.explain(cause)}})
	b.write(reply)
}

// write ignores a failure: a client that has stopped reading ends the input too.
func (b *Bridge) write(message []byte) {
	b.writing.Lock()
	defer b.writing.Unlock()
	_, _ = b.Out.Write(append(message, '\n'))
}
