package mcpapi

import (
	"bytes"
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/internal/ledger"
	"github.com/tenon-gateway/tenon/plugins"
	"github.com/tenon-gateway/tenon/runtime/internal/engine"
)

const (
	defaultNode       = "default"
	idempotencyHeader = "Idempotency-Key"
)

// register adds the named tool to a server, if there is one. The SDK refuses a call of any other.
func (x *exchange) register(server *mcp.Server, name string) {
	run := func(arguments []byte) (*mcp.CallToolResult, error) { return x.call(name, arguments) }
	tool, err := x.Caller.Plugins.Tool([]byte(name))
	if name == listNodesName && x.Node == nil {
		run = x.listNodes
	} else if errors.Is(err, fault.NotFound) {
		return
	}
	handler := func(_ context.Context, req *mcp.CallToolRequest) (*mcp.CallToolResult, error) {
		if err := x.Caller.Check(); err != nil {
			return x.failed(err), nil
		}
		arguments := req.Params.Arguments
		if x.lifted != nil {
			arguments = argumentsOf(arguments, x.lifted)
		}
		x.work(len(arguments))
		result, err := run(arguments)
		if err != nil {
			return x.failed(err), nil
		}
		return result, nil
	}
	server.AddTool(&mcp.Tool{Name: name, InputSchema: json.RawMessage(anyObject)}, handler)
	// The SDK needs the real schema only to compare arguments with the headers that mirror them.
	if err == nil && bytes.Contains(tool.InputSchema, []byte(`"x-mcp-header"`)) {
		x.mirrorsArguments = true
		defer func() { _ = recover() }() // it panics at a malformed annotation, which then binds nothing
		server.AddTool(&mcp.Tool{Name: name, InputSchema: inputSchema(tool, false)}, handler)
	}
}

// failed returns an error as a result, which a model gets to read.
func (x *exchange) failed(err error) *mcp.CallToolResult {
	failure := x.note("tools/call", err)
	return &mcp.CallToolResult{IsError: true,
		Content: []mcp.Content{&mcp.TextContent{Text: fmt.Sprintf("%s: %s", failure.Code, failure.Message)}},
		Meta:    mcp.Meta{"tenon/error": map[string]string{"code": string(failure.Code), "request_id": x.Caller.RequestID}}}
}

func (x *exchange) call(name string, arguments []byte) (*mcp.CallToolResult, error) {
	if err := x.Caller.Require(invokeTools); err != nil {
		return nil, err
	}
	req := engine.Request{Tool: []byte(name), IdempotencyKey: []byte(x.Header.Get(idempotencyHeader))}
	tool, err := x.Caller.Plugins.Tool(req.Tool)
	if err != nil {
		return nil, err
	}
	if isAbsent(arguments) {
		arguments = []byte("{}")
	} else if kind(arguments) != '{' {
		return nil, fault.InvalidInput.Errorf("the arguments must be a JSON object")
	}
	if req.Node, arguments, err = x.takeNode(arguments); err != nil {
		return nil, err
	}
	if req.Input, err = toInput(tool, arguments); err != nil {
		return nil, err
	}
	if limit := x.engine.Limits.Input; len(req.Input) > int(limit) {
		return nil, fault.TooLarge.Errorf("a tool's input may have at most %s", limit.Words())
	}
	x.lease.End()
	reply, err := x.engine.Call(x.Caller, req, nil)
	if err != nil {
		return nil, err
	}
	if len(reply.Output) > ledger.BriefBytes { // the SDK keeps it, in several forms, until a whole batch has ended
		x.Caller.HoldReply((bodyCopies - 1) * len(reply.Output))
	}
	x.work(len(reply.Output))
	return toResult(tool, reply, x.Caller.RequestID)
}

// takeNode returns the node of a call, and the arguments that are the tool's own.
func (x *exchange) takeNode(arguments []byte) (node id.Node, rest []byte, err error) {
	if x.Node != nil {
		return *x.Node, arguments, nil
	}
	var others builder
	var given json.RawMessage
	for name, value := range members(arguments) {
		switch {
		case name != nodeArgument:
			others.add(name, value)
		case given != nil || kind(value) != '"' && !isAbsent(value):
			return node, nil, fault.InvalidInput.Errorf("%s must be one string, the name of a node", nodeArgument)
		default:
			given = value
		}
	}
	name := defaultNode
	if !isAbsent(given) {
		name = asString(given)
	}
	if node, err = id.ParseNode(name); err != nil {
		return node, nil, fault.InvalidInput.Errorf("%s: %v", nodeArgument, err)
	}
	return node, others.done(), nil
}

// toInput undoes what inputSchema asks of a client.
func toInput(tool *plugins.Tool, arguments []byte) ([]byte, error) {
	form := inputForm(tool)
	if form == direct {
		return arguments, nil
	}
	var name string
	var value json.RawMessage
	count := 0
	for name, value = range members(arguments) {
		count++
	}
	switch isText := count == 1 && kind(value) == '"'; {
	case isText && name == inputArgument && tool.InputText != nil:
		return []byte(asString(value)), nil
	case form == wrapped && tool.InputText != nil:
		return nil, fault.InvalidInput.Errorf("%s takes its input in the one string argument %s", tool.Name, inputArgument)
	case form == wrapped && count == 1 && name == inputArgument:
		return value, nil
	case form == wrapped:
		return nil, fault.InvalidInput.Errorf("%s takes its input in the one argument %s", tool.Name, inputArgument)
	case count == 0:
		return nil, nil
	case isText && name == inputArgument:
		return []byte(asString(value)), nil
	case isText && name == base64Argument:
		input, err := base64.StdEncoding.DecodeString(asString(value))
		if err != nil {
			return nil, fault.InvalidInput.Errorf("%s is not standard base64: %v", base64Argument, err)
		}
		return input, nil
	}
	return nil, fault.InvalidInput.Errorf("%s takes one string argument: either %s or %s", tool.Name, inputArgument, base64Argument)
}
