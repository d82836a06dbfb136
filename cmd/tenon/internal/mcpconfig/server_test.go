package mcpconfig_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tenon-gateway/tenon/cmd/tenon/internal/connect"
	"github.com/tenon-gateway/tenon/cmd/tenon/internal/mcpconfig"
	"github.com/tenon-gateway/tenon/sdk/client"
)

func TestABridgeGetsAbsolutePathsAndNoToken(t *testing.T) {
	dir := t.TempDir()
	t.Chdir(dir)
	g := &connect.Gateway{URL: "http://pop.example", Key: client.GenerateKey()}
	for want, o := range map[string]connect.Options{
		"mcp --data DIR/data --node n":                          {DataDir: "data"},
		"mcp --url http://pop.example --key DIR/key --node n":   {KeyFile: "key", Token: "secret", PreferKey: true},
		"mcp --url http://pop.example --ca DIR/ca.pem --node n": {KeyFile: "key", Token: "secret", CAFile: "ca.pem"},
	} {
		s, err := mcpconfig.Bridged(os.Args[0], o, g, "n")
		if got := strings.ReplaceAll(strings.Join(s.Args, " "), dir+string(filepath.Separator), "DIR/"); got != want || err != nil {
			t.Errorf("got %s, %v, want %s", got, err, want)
		}
		snippet, _ := s.Snippet("claude")
		needsToken := o.Token != "" && !o.PreferKey
		if strings.Contains(snippet, "secret") || s.NeedsToken() != needsToken || strings.Contains(snippet, mcpconfig.TokenPlaceholder) != needsToken {
			t.Errorf("for %+v the snippet is %s", o, snippet)
		}
	}
}
