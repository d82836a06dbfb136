package main

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tenon-gateway/tenon/cmd/tenon/internal/bridge"
	"github.com/tenon-gateway/tenon/cmd/tenon/internal/connect"
	"github.com/tenon-gateway/tenon/cmd/tenon/internal/safejson"
	"github.com/tenon-gateway/tenon/internal/id"
)

const mcpNodeUsage = "serve only this `NODE` (default: all, chosen by each tool's argument _node)"

func (a *app) mcpCommand() *cobra.Command {
	var node string
	cmd := group("mcp", "Serve the tenant's tools to an MCP client over standard input and output", a.mcpConfigCommand())
	cmd.RunE = a.online(func(ctx context.Context, g *connect.Gateway, _ []string) error {
		if err := checkMCPNode(cmd, node); err != nil {
			return err
		}
		if isTerminal(os.Stdin) {
			a.log.line("Waiting for MCP messages. An MCP client starts this command; `tenon mcp config` says how.")
		}
		b := bridge.Bridge{
			Out: a.out,
			Post: func(ctx context.Context, message []byte, header http.Header) (*http.Response, error) {
				return g.PostMCP(ctx, node, message, header)
			},
			Schema: func(ctx context.Context, name string) json.RawMessage {
				for tool, err := range g.Tools(ctx) {
					if err == nil && tool.Name == name {
						return tool.InputSchema
					}
				}
				return nil
			},
			Explain: func(err error) string {
				a.explain(cmd, err)
				if hint := a.hint(cmd, err); hint != "" {
					return fmt.Sprintf("%v (%s)", err, hint)
				}
				return err.Error()
			},
		}
		return b.Run(ctx, cmd.InOrStdin())
	})
	cmd.Flags().StringVar(&node, "node", "", mcpNodeUsage)
	return a.clientFlags(cmd)
}

// checkMCPNode refuses an empty flag, as from an unset shell variable, which would open every node.
func checkMCPNode(cmd *cobra.Command, node string) error {
	if _, err := id.ParseNode(node); err != nil && (node != "" || cmd.Flags().Changed("node")) {
		return fmt.Errorf("--node: %w", err)
	}
	return nil
}

// tokenPlaceholder stands in a snippet, which ends up in files that get shared.
const tokenPlaceholder = "PASTE_TOKEN_HERE"

// mcpPlaces says where each client keeps its servers.
var mcpPlaces = map[string]string{
	"claude": ".mcp.json in the project for Claude Code, or claude_desktop_config.json for Claude Desktop (stdio only)",
	"cursor": ".cursor/mcp.json in the project or the home folder",
	"vscode": ".vscode/mcp.json in the project",
	"codex":  "~/.codex/config.toml",
}

// mcpServer is an entry in a client's list of servers.
type mcpServer struct {
	Type    string            `json:"type,omitempty"`
	Command string            `json:"command,omitempty"`
	Args    []string          `json:"args,omitempty"`
	Env     map[string]string `json:"env,omitempty"`
	URL     string            `json:"url,omitempty"`
	Headers map[string]string `json:"headers,omitempty"`
}

func (a *app) mcpConfigCommand() *cobra.Command {
	var (
		node   string
		direct bool
		kind   = oneOf("claude", "cursor", "vscode", "codex")
	)
	cmd := &cobra.Command{Use: "config", Short: "Print the snippet that adds this tenant's tools to an MCP client", Args: between(0, 0)}
	cmd.RunE = a.online(func(_ context.Context, g *connect.Gateway, _ []string) error {
		if err := checkMCPNode(cmd, node); err != nil {
			return err
		}
		server, err := a.mcpServer(g, node, direct)
		if err != nil {
			return err
		}
		a.log.line("Add this to %s.", mcpPlaces[kind.value])
		if direct || server.Env != nil {
			a.log.line("Replace %s with the output of `tenon token --scope tools:read,tools:invoke --sub agent --ttl 720h`.", tokenPlaceholder)
		}
		switch kind.value {
		case "codex":
			a.printCodexServer(server)
			return nil
		case "vscode":
			return a.out.json(map[string]any{"servers": map[string]any{"tenon": server}})
		}
		return a.out.json(map[string]any{"mcpServers": map[string]any{"tenon": server}})
	})
	f := cmd.Flags()
	f.StringVar(&node, "node", "", mcpNodeUsage)
	f.Var(kind, "client", "the MCP client")
	f.BoolVar(&direct, "http", false, "connect by URL and token, without the bridge")
	return a.clientFlags(cmd)
}

// mcpServer uses absolute paths, since a client starts the bridge anywhere, with few variables.
func (a *app) mcpServer(g *connect.Gateway, node string, direct bool) (s mcpServer, err error) {
	o := a.options
	if direct {
		path := "/mcp"
		if node != "" {
			path = "/v1/tenants/" + o.TenantID + "/nodes/" + node + path
		}
		return mcpServer{Type: "http", URL: strings.TrimRight(g.URL, "/") + path, Headers: map[string]string{"Authorization": "Bearer " + tokenPlaceholder}}, nil
	}
	s = mcpServer{Type: "stdio", Args: []string{"mcp"}}
	// Unlike os.Executable, this keeps a link, which outlasts an upgrade.
	if s.Command, err = exec.LookPath(os.Args[0]); err != nil {
		return s, fmt.Errorf("find this program: %w", err)
	}
	if s.Command, err = filepath.Abs(s.Command); err != nil {
		return s, err
	}
	if o.Token != "" && (!o.PreferKey || !g.Key.CanLogIn()) {
		s.Env, o.KeyFile = map[string]string{"TENON_TOKEN": tokenPlaceholder}, ""
	}
	flag, path := "--key", o.KeyFile
	if o.URL != "" || s.Env != nil || path != "" {
		s.Args = append(s.Args, "--url", g.URL)
	}
	if path == "" && s.Env == nil {
		flag = "--data"
		if path, err = connect.DataDir(o.DataDir); err != nil {
			return s, err
		}
	}
	if path != "" {
		path, err = filepath.Abs(path)
		s.Args = append(s.Args, flag, path)
	}
	if o.CAFile != "" && err == nil {
		path, err = filepath.Abs(o.CAFile)
		s.Args = append(s.Args, "--ca", path)
	}
	if node != "" {
		s.Args = append(s.Args, "--node", node)
	}
	return s, err
}

// printCodexServer prints TOML, which reads JSON's strings and arrays but for characters that need
// a surrogate pair, and safejson.Encode escapes none of those.
func (a *app) printCodexServer(s mcpServer) {
	set := func(key string, value any) {
		encoded, _ := safejson.Encode(value, "") // strings always encode
		a.out.raw(key + " = " + encoded + "\n")
	}
	a.out.line("[mcp_servers.tenon]")
	if s.URL != "" {
		set("url", s.URL)
		set("http_headers.Authorization", s.Headers["Authorization"])
		return
	}
	set("command", s.Command)
	set("args", s.Args)
	for name, value := range s.Env {
		set("env."+name, value)
	}
}
