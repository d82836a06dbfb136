package engine

import (
	"bytes"
	"net/http"
	"strings"
	"unicode/utf8"

	"github.com/tenon-gateway/tenon/internal/text"
)

const jsonType = "application/json"

// Reply is a tool's output.
type Reply struct {
	Output []byte
	// Replayed is set if an earlier call with the same idempotency key gave it.
	Replayed bool
	// ContentType is application/json, unless the tool is raw and gave something else. It is never
	// a type that a browser runs.
	ContentType string
	// IsMCPResult is set if Output is already the result of an MCP tool call.
	IsMCPResult bool
}

func (tc *toolCall) reply() Reply {
	r := Reply{Output: tc.call.Output, Replayed: tc.replayed, ContentType: jsonType, IsMCPResult: tc.tool.IsMCP()}
	if tc.tool.IsRaw() {
		tc.home.Account().Work(len(r.Output), func() { r.ContentType = passiveType(r.Output, int(tc.engine.Limits.JSONDepth)) })
	}
	return r
}

// passiveType names what a raw tool gave. HTML, SVG and scripts count as plain text.
func passiveType(output []byte, maxDepth int) string {
	if utf8.Valid(output) && bytes.IndexByte(output, 0) < 0 {
		if text.CheckJSON(output, maxDepth) == nil {
			return jsonType
		}
		return "text/plain; charset=utf-8"
	}
	// The sniffer knows only raster images.
	if sniffed := http.DetectContentType(output); strings.HasPrefix(sniffed, "image/") || strings.HasPrefix(sniffed, "audio/") {
		return sniffed
	}
	return "application/octet-stream"
}
