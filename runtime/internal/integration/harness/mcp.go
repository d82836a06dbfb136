package harness

import (
	"encoding/json"
	"strings"
)

// NewestMCP is the latest revision of MCP that the gateway speaks.
const NewestMCP = "2026-07-28"

// RPC returns a JSON-RPC request.
func RPC(method string, params any) Object {
	return Object{"jsonrpc": "2.0", "id": 1, "method": method, "params": params}
}

// PostMCP sends a message as a client of revision 2025-03-26 does, which needs no headers of its own.
func (a *Tenant) PostMCP(path string, body any, headers ...string) *Reply {
	return a.G.Do("POST", path, body, append([]string{"Authorization", "Bearer " + a.Token,
		"Content-Type", "application/json", "Accept", "application/json, text/event-stream"}, headers...)...)
}

// ToolResult is the result of tools/call, with its JSON as it was sent.
type ToolResult struct {
	a                          *Tenant
	Content, StructuredContent json.RawMessage
	IsError                    bool
}

// CallMCP calls a tool, and asserts that the answer is a result and not a protocol error.
func (a *Tenant) CallMCP(path, tool, arguments string, headers ...string) ToolResult {
	a.G.T.Helper()
	var response struct{ Result *ToolResult }
	r := a.PostMCP(path, RPC("tools/call", Object{"name": tool, "arguments": json.RawMessage(arguments)}), headers...)
	if r.Into(&response); response.Result == nil {
		a.G.T.Fatalf("%s: %.1000s", tool, r.Body)
	}
	response.Result.a = a
	return *response.Result
}

// Gives asserts a success with this structured content.
func (r ToolResult) Gives(structured string) ToolResult {
	r.a.G.T.Helper()
	if r.IsError || string(r.StructuredContent) != structured {
		r.a.G.T.Fatalf("structured content %s, want %s; content %s", r.StructuredContent, structured, r.Content)
	}
	return r
}

// Shows asserts the content blocks.
func (r ToolResult) Shows(content string) {
	r.a.G.T.Helper()
	Equal(r.a.G.T, "content", string(r.Content), content)
}

// Fails asserts a tool error whose content holds the words.
func (r ToolResult) Fails(words ...string) {
	r.a.G.T.Helper()
	for _, w := range words {
		if !r.IsError || r.StructuredContent != nil || !strings.Contains(string(r.Content), w) {
			r.a.G.T.Fatalf("want an error with %q: %.1000s", w, r.Content)
		}
	}
}

// MCPNames returns the names on the first page of tools/list.
func (a *Tenant) MCPNames(path string) string {
	a.G.T.Helper()
	var response struct {
		Result struct{ Tools []struct{ Name string } }
	}
	a.PostMCP(path, RPC("tools/list", nil)).Into(&response)
	var names []string
	for _, t := range response.Result.Tools {
		names = append(names, t.Name)
	}
	return strings.Join(names, " ")
}

// TypedTool is a manifest's entry. An empty output schema is none.
func TypedTool(name, input, output string) Object {
	t := Tool(name, "reversible")
	if t["input_schema"] = json.RawMessage(input); output != "" {
		t["output_schema"] = json.RawMessage(output)
	}
	return t
}

// WithContent uploads testdata/content.c. Its tools return their input, but for those that the
// conformance suite calls.
func (a *Tenant) WithContent() *Tenant {
	const (
		anything = `{"type":"object"}`
		content  = `{"type":"object","properties":{"tenon_content":{"type":"array"}}}`
		strict   = `{"type":"object","properties":{"n":{"type":"integer"},"any":true},"required":["n"],"additionalProperties":false}`
		tree     = `{"type":"array","items":{"anyOf":[{"$ref":"#/$defs/const"},{"$ref":"#"}]},"$defs":{"const":{"type":"integer"}}}`
		drafted  = `{"$schema":"https://json-schema.org/draft/2020-12/schema","type":"object","additionalProperties":false,
			"$defs":{"address":{"$anchor":"addressDef","type":"object","properties":{"street":{"type":"string"},"city":{"type":"string"}}}},
			"properties":{"name":{"type":"string"},"address":{"$ref":"#/$defs/address"},"contactMethod":{"type":"string","enum":["phone","email"]},
				"phone":{"type":"string"},"email":{"type":"string"}},
			"allOf":[{"anyOf":[{"required":["phone"]},{"required":["email"]}]}],
			"if":{"properties":{"contactMethod":{"const":"phone"}},"required":["contactMethod"]},"then":{"required":["phone"]},"else":{"required":["email"]}}`
	)
	tools := []Object{
		TypedTool("any", `{}`, ""), TypedTool("strict", strict, strict), TypedTool("tree", tree, tree),
		TypedTool("number", `{"type":"integer"}`, ""), TypedTool("nullable", anything, `{"type":["object","null"]}`),
		TypedTool("liar", anything, strict), TypedTool("blocks", anything, content),
		TypedTool("routed", `{"type":"object","properties":{"region":{"type":"string","x-mcp-header":"Region"}}}`, ""),
		TypedTool("json_schema_2020_12_tool", drafted, ""),
	}
	for _, name := range strings.Fields("simple_text image_content audio_content embedded_resource multiple_content_types error_handling") {
		tools = append(tools, TypedTool("test_"+name, anything, content))
	}
	a.G.T.Helper()
	a.Upload(NewPlugin("content", Fixture("content")).With("tools", tools)).OK()
	return a
}
