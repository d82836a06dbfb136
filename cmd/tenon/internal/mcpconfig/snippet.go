package mcpconfig

import "github.com/tenon-gateway/tenon/cmd/tenon/internal/safejson"

// places says where each client keeps its servers.
var places = map[string]string{
	"claude": ".mcp.json in the project for Claude Code, or claude_desktop_config.json for Claude Desktop (stdio only)",
	"cursor": ".cursor/mcp.json in the project or the home folder",
	"vscode": ".vscode/mcp.json in the project",
	"codex":  "~/.codex/config.toml",
}

// Snippet returns s in the form of a client (claude, cursor, vscode or codex), and where it goes.
func (s Server) Snippet(client string) (snippet, place string) {
	list := "mcpServers"
	switch client {
	case "codex":
		return s.toml(), places[client]
	case "vscode":
		list = "servers"
	}
	snippet, _ = safejson.Encode(map[string]any{list: map[string]any{"tenon": s}}, "  ") // strings always encode
	return snippet + "\n", places[client]
}

// toml relies on TOML reading JSON's strings and arrays but for characters that need a surrogate
// pair, and on safejson escaping none of those.
func (s Server) toml() string {
	table := "[mcp_servers.tenon]\n"
	set := func(key string, value any) {
		encoded, _ := safejson.Encode(value, "") // strings always encode
		table += key + " = " + encoded + "\n"
	}
	if s.URL != "" {
		set("url", s.URL)
		set("http_headers.Authorization", s.Headers["Authorization"])
		return table
	}
	set("command", s.Command)
	set("args", s.Args)
	for name, value := range s.Env {
		set("env."+name, value)
	}
	return table
}
