package mcpapi

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/plugins"
	"github.com/tenon-gateway/tenon/runtime/internal/engine"
)

const maxBlocks = 1000

// toResult gives a tool's output the shape that outputSchema promises.
func toResult(tool *plugins.Tool, reply engine.Reply, requestID string) (*mcp.CallToolResult, error) {
	output, form := reply.Output, outputForm(tool)
	switch {
	case reply.IsMCPResult:
		return passOn(output, form)
	case tool.OutputText != nil:
		return &mcp.CallToolResult{Content: []mcp.Content{&mcp.TextContent{Text: string(output)}}}, nil
	case len(output) == 0 && tool.Output != nil: // its schema was held against null
		return structured(asObject([]byte("null"), form)), nil
	case reply.ContentType != "application/json":
		return &mcp.CallToolResult{Content: []mcp.Content{sniff(output, requestID)}}, nil
	case form != blocks:
		return structured(asObject(output, form)), nil
	}
	content, err := readBlocks(member(output, contentMember))
	if err != nil {
		return nil, err
	}
	result := new(mcp.CallToolResult)
	if rest := new(builder).addAll(output, contentMember); len(*rest) > 0 {
		result = structured(rest.done())
	}
	result.Content = append(content, result.Content...)
	return result, nil
}

func asObject(value []byte, f form) json.RawMessage {
	if f == wrapped || kind(value) != '{' {
		return new(builder).add(resultMember, value).done()
	}
	return value
}

// structured repeats an object as text, for clients that read only that.
func structured(object json.RawMessage) *mcp.CallToolResult {
	return &mcp.CallToolResult{StructuredContent: object, Content: []mcp.Content{&mcp.TextContent{Text: string(object)}}}
}

// passOn takes from a plugin's own MCP result only what a tool may say, and so nothing that steers the protocol.
func passOn(output []byte, f form) (*mcp.CallToolResult, error) {
	fields := pick(output, "content", "structuredContent", "isError")
	content, err := readBlocks(fields[0])
	if err != nil {
		return nil, err
	}
	result := &mcp.CallToolResult{Content: content, IsError: kind(fields[2]) == 't'}
	switch {
	case !isAbsent(fields[1]):
		result.StructuredContent = asObject(fields[1], f)
	case !result.IsError && (f == direct || f == wrapped):
		return nil, fault.ToolFailed.Errorf("the tool ran, but its result lacks the structuredContent that its output schema promises")
	}
	return result, nil
}

// sniff returns the block for bytes that are not JSON.
func sniff(output []byte, requestID string) mcp.Content {
	mimeType := http.DetectContentType(output)
	switch {
	case utf8.Valid(output) && !slices.Contains(output, 0):
		return &mcp.TextContent{Text: string(output)}
	case strings.HasPrefix(mimeType, "text/"):
		mimeType = "application/octet-stream"
	case strings.HasPrefix(mimeType, "image/"):
		return &mcp.ImageContent{MIMEType: mimeType, Data: output}
	case strings.HasPrefix(mimeType, "audio/"):
		return &mcp.AudioContent{MIMEType: mimeType, Data: output}
	}
	return &mcp.EmbeddedResource{Resource: &mcp.ResourceContents{URI: "tenon:output/" + requestID, MIMEType: mimeType, Blob: output}}
}

func readBlocks(array []byte) ([]mcp.Content, error) {
	values, ok := elements(array, maxBlocks)
	if !ok && !isAbsent(array) {
		return nil, fault.ToolFailed.Errorf("the tool ran, but its content is not an array of at most %d blocks", maxBlocks)
	}
	content := make([]mcp.Content, len(values))
	for i, value := range values {
		var b block
		err := json.Unmarshal(value, &b)
		if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
			err = fmt.Errorf("it has a JSON %.40s at %q", wrong.Value, wrong.Field)
		} else if err == nil {
			content[i], err = b.content()
		}
		if err != nil {
			return nil, fault.ToolFailed.Errorf("the tool ran, but block %d of its content is not valid: %v", i, err)
		}
	}
	return content, nil
}

// block is a content block as a guest writes it.
type block struct {
	Type     string  `json:"type"`
	Text     *string `json:"text"`
	Data     []byte  `json:"data"`
	MIMEType string  `json:"mimeType"`
	Resource struct {
		URI      string  `json:"uri"`
		MIMEType string  `json:"mimeType"`
		Text     *string `json:"text"`
		Blob     []byte  `json:"blob"`
	} `json:"resource"`
	URI         string           `json:"uri"`
	Name        string           `json:"name"`
	Description string           `json:"description"`
	Annotations *mcp.Annotations `json:"annotations"`
}

func (b block) content() (mcp.Content, error) {
	switch r := b.Resource; b.Type {
	case "text":
		if b.Text == nil {
			return nil, errors.New("it needs text")
		}
		return &mcp.TextContent{Text: *b.Text, Annotations: b.Annotations}, nil
	case "image", "audio":
		if len(b.Data) == 0 || b.MIMEType == "" {
			return nil, errors.New("it needs data, in base64, and mimeType")
		}
		if b.Type == "audio" {
			return &mcp.AudioContent{Data: b.Data, MIMEType: b.MIMEType, Annotations: b.Annotations}, nil
		}
		return &mcp.ImageContent{Data: b.Data, MIMEType: b.MIMEType, Annotations: b.Annotations}, nil
	case "resource":
		if r.URI == "" || (r.Text == nil) == (r.Blob == nil) {
			return nil, errors.New("it needs a resource with a uri, and either text or blob")
		}
		contents := &mcp.ResourceContents{URI: r.URI, MIMEType: r.MIMEType, Blob: r.Blob}
		if r.Text != nil {
			if contents.Text = *r.Text; contents.Text == "" {
				contents.Blob = []byte{} // the SDK leaves out empty text, and clients refuse a resource with neither
			}
		}
		return &mcp.EmbeddedResource{Resource: contents, Annotations: b.Annotations}, nil
	case "resource_link":
		if b.URI == "" || b.Name == "" {
			return nil, errors.New("it needs uri and name")
		}
		return &mcp.ResourceLink{URI: b.URI, Name: b.Name, Description: b.Description, MIMEType: b.MIMEType, Annotations: b.Annotations}, nil
	}
	return nil, fmt.Errorf("its type is %.40q, not text, image, audio, resource or resource_link", b.Type)
}
