package client

import (
	"bytes"
	"compress/gzip"
	"io"
	"net/http"
	"os"
	"slices"
	"testing"
)

func echoPlugin() Upload {
	return Upload{Name: "echo", Module: must(os.ReadFile("testdata/echo.wasm")), Manifest: must(os.ReadFile("testdata/echo.json"))}
}

func TestVersionsRiseOnlyWithTheContent(t *testing.T) {
	c, ctx := newTenant(), t.Context()
	deploy := func(u Upload, version int64, unchanged bool) {
		t.Helper()
		if got := checked(c.Deploy(ctx, u))(t); got.Name != "echo" || got.Version != version || got.Unchanged != unchanged || len(got.ContentID) != 64 {
			t.Fatalf("got %+v, want version %d and unchanged %v", got, version, unchanged)
		}
	}
	first := echoPlugin()
	deploy(first, 1, false)

	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	checked(w.Write(first.Module))(t)
	check(t, w.Close())
	deploy(Upload{Name: "echo", Module: packed.Bytes(), Manifest: append([]byte("\xef\xbb\xbf"), first.Manifest...)}, 1, true)

	second := first
	second.Manifest = bytes.Replace(first.Manifest, []byte("Trap."), []byte("Stop."), 1)
	deploy(second, 2, false)
	second.Version = 10
	deploy(second, 10, false)
	deploy(second, 10, true)

	first.Version = 3
	_, err := c.Deploy(ctx, first)
	wantCode(t, err, "E_ROLLBACK")
	if history := checked(c.PluginHistory(ctx, "echo"))(t); history.LastVersion != 10 || len(history.Versions) != 3 {
		t.Errorf("history = %+v", history)
	}

	check(t, c.DeletePlugin(ctx, "echo"))
	_, err = c.Plugin(ctx, "echo")
	wantCode(t, err, "E_NOT_FOUND")
	second.Version = 0
	deploy(second, 11, false)
}

func TestDeployedPluginIsListedAndCalled(t *testing.T) {
	c, ctx := newTenant(), t.Context()
	deployed := checked(c.Deploy(ctx, echoPlugin()))(t)

	plugins := checked(all(c.Plugins(ctx)))(t)
	if len(plugins) != 1 || plugins[0].ContentID != deployed.ContentID || !slices.Equal(plugins[0].Tools, []string{"crash", "echo", "fail"}) {
		t.Errorf("plugins = %+v", plugins)
	}
	if p := checked(c.Plugin(ctx, "echo"))(t); p.SignerKid != c.key.pair.Hybrid.Public().Kid() || p.Release == "" || !bytes.Contains(p.Manifest, []byte("Trap.")) {
		t.Errorf("plugin = %+v", p)
	}
	tools := checked(all(c.Tools(ctx)))(t)
	if len(tools) != 3 || tools[1].Name != "echo" || tools[1].Plugin != "echo" || tools[1].SafetyClass != "reversible" || tools[1].InputSchema == nil {
		t.Errorf("tools = %+v", tools)
	}

	for node, input := range map[string]string{"a": `{"n":1}`, "b.2": `{"n":22}`} {
		output := checked(c.Call(ctx, node, "echo", []byte(input)))(t)
		state := checked(c.GetState(ctx, node, "echo", "last"))(t)
		entries := checked(all(c.ListState(ctx, node, "echo", "la")))(t)
		if string(output) != input || string(state) != input || !slices.Equal(entries, []Entry{{Key: "last", Size: int64(len(input))}}) {
			t.Errorf("%s: output %s, state %s, entries %v", node, output, state, entries)
		}
	}
	if output := checked(c.Call(ctx, "a", "echo", nil))(t); string(output) != "{}" {
		t.Errorf("no input arrived as %s", output)
	}
	for tool, code := range map[string]string{"fail": "E_TOOL_FAILED", "crash": "E_TOOL_CRASHED", "absent": "E_NOT_FOUND"} {
		_, err := c.Call(ctx, "a", tool, nil)
		wantCode(t, err, code)
	}
	_, err := c.Call(ctx, "../a", "echo", nil)
	wantText(t, err, "not a node name")
	_, err = all(c.ListState(ctx, "a", "x/y", ""))
	wantText(t, err, "not a valid name")
}

func TestDeployWithATokenStillNeedsTheKey(t *testing.T) {
	owner, ctx := newTenant(), t.Context()
	token := checked(owner.MintToken(ctx, TokenRequest{Subject: "ci", Scopes: []string{"tools:write"}}))(t).Token
	upload := echoPlugin()
	upload.Version = 1

	_, err := must(New(Config{URL: gatewayURL, Token: token})).Deploy(ctx, upload)
	wantText(t, err, "needs the tenant's key")
	_, err = must(New(Config{URL: gatewayURL, Token: token, Key: GenerateKey()})).Deploy(ctx, upload)
	wantCode(t, err, "E_UNTRUSTED_RELEASE")
	checked(must(New(Config{URL: gatewayURL, Token: token, Key: owner.key})).Deploy(ctx, upload))(t)
}

func TestReleasesNameTheGatewayByDefault(t *testing.T) {
	c, ctx := newTenant(), t.Context()
	checked(c.UpdateTenant(ctx, Settings{RequireGatewayID: new(true)}))(t)
	u := echoPlugin()
	u.AnyGateway = true
	_, err := c.Deploy(ctx, u)
	wantCode(t, err, "E_UNTRUSTED_RELEASE")
	checked(c.Deploy(ctx, echoPlugin()))(t)
	checked(c.Deploy(ctx, echoSaying("Second.")))(t)
	_, _, err = c.Rollback(ctx, "echo", 0)
	check(t, err)
}

func echoSaying(description string) Upload {
	u := echoPlugin()
	u.Manifest = bytes.Replace(u.Manifest, []byte("Trap."), []byte(description), 1)
	return u
}

func TestABareRollbackPassesOverWhatARemovedKeySigned(t *testing.T) {
	// silent stands for a gateway whose histories do not say who is trusted.
	silent := &http.Client{Transport: transport(func(r *http.Request) (*http.Response, error) {
		resp, err := http.DefaultTransport.RoundTrip(r)
		if err == nil {
			body := must(io.ReadAll(resp.Body))
			_ = resp.Body.Close()
			resp.Body = io.NopCloser(bytes.NewReader(bytes.ReplaceAll(body, []byte("signer_trusted"), []byte("something_else"))))
		}
		return resp, err
	})}
	for name, c := range map[string]struct {
		scopes []string
		http   *http.Client
	}{
		"a token that cannot list trust roots": {[]string{"tools:*"}, nil},
		"a gateway that does not say":          {[]string{"tools:*", "tenants:read"}, silent},
	} {
		t.Run(name, func(t *testing.T) {
			owner, ctx := newTenant(), t.Context()
			token := checked(owner.MintToken(ctx, TokenRequest{Subject: "ci", Scopes: c.scopes}))(t).Token
			signer := func() *Client {
				key := GenerateSigningKey()
				checked(owner.AddTrustRoot(ctx, key.Public()))(t)
				return must(New(Config{URL: gatewayURL, Token: token, Key: key, HTTPClient: c.http}))
			}
			ci, thief := signer(), signer()
			checked(owner.Deploy(ctx, echoSaying("Good.")))(t)
			checked(thief.Deploy(ctx, echoSaying("Bad.")))(t)
			checked(ci.Deploy(ctx, echoSaying("Bad.")))(t)
			checked(ci.Deploy(ctx, echoSaying("Fixed.")))(t)
			check(t, owner.RemoveTrustRoot(ctx, thief.key.Kid()))
			for _, step := range []struct{ asked, want int64 }{{0, 1}, {2, 2}} {
				from, _, err := ci.Rollback(ctx, "echo", step.asked)
				if check(t, err); from.Version != step.want {
					t.Errorf("a rollback to %d took version %d, want %d", step.asked, from.Version, step.want)
				}
			}
		})
	}
}
