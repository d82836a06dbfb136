package main

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"github.com/klauspost/compress/zstd"
	"github.com/rogpeppe/go-internal/testscript"

	"github.com/tenon-gateway/tenon/internal/keyfile"
)

// TestMain puts this binary on PATH as tenon, so every test runs real processes.
func TestMain(m *testing.M) {
	// The race detector otherwise sleeps for a second as each process exits.
	if err := os.Setenv("GORACE", "atexit_sleep_ms=0"); err != nil {
		panic(err)
	}
	testscript.Main(m, map[string]func(){"tenon": main})
}

func TestScripts(t *testing.T) {
	// A script's HOME is its own, but a plugin build should find the compiler's cache warm.
	cache, err := exec.CommandContext(t.Context(), "go", "env", "GOCACHE").Output()
	if err != nil {
		t.Fatal(err)
	}
	testscript.Run(t, testscript.Params{
		Dir: "testdata",
		Setup: func(env *testscript.Env) error {
			env.Setenv("HOME", filepath.Join(env.WorkDir, "home"))
			env.Setenv("GOCACHE", strings.TrimSpace(string(cache)))
			env.Setenv("GOPROXY", "off")
			env.Setenv("GORACE", os.Getenv("GORACE"))
			env.Setenv("DATA", filepath.Join(env.WorkDir, "home", ".local", "share", "tenon"))
			for name, path := range map[string]string{
				"COUNTER_WASM": "internal/demo/plugin/counter.wasm",
				"PROBE_WASM":   "../../runtime/internal/integration/testdata/probe.wasm",
				"EXTISM":       "../../runtime/internal/integration/testdata/extism",
				"ECHO_WASM":    "../../sdk/client/testdata/echo.wasm",
				"ECHO_JSON":    "../../sdk/client/testdata/echo.json",
			} {
				abs, err := filepath.Abs(path)
				if err != nil {
					return err
				}
				env.Setenv(name, abs)
			}
			return nil
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			"await": await, "until": until, "capture": capture, "recode": recode, "tamper": tamper,
		},
	})
}

func TestEveryCommandHasAGroup(t *testing.T) {
	root := new(app).root()
	root.InitDefaultHelpCmd()
	root.InitDefaultCompletionCmd()
	for _, cmd := range root.Commands() {
		if !root.ContainsGroup(cmd.GroupID) {
			t.Errorf("`%s` is in no group of `tenon --help`", cmd.CommandPath())
		}
	}
}

// await DIR waits for the gateway that serves DIR, and sets $URL.
func await(ts *testscript.TestScript, _ bool, args []string) {
	for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); time.Sleep(5 * time.Millisecond) {
		if line, _ := os.ReadFile(filepath.Join(ts.MkAbs(args[0]), keyfile.URLFile)); len(line) > 0 {
			ts.Setenv("URL", strings.TrimSpace(string(line)))
			return
		}
	}
	ts.Fatalf("no gateway came up in %s", args[0])
}

// until PATTERN ARG… runs tenon until its output matches.
func until(ts *testscript.TestScript, _ bool, args []string) {
	for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); time.Sleep(5 * time.Millisecond) {
		ts.Check(ts.Exec("tenon", args[1:]...))
		if regexp.MustCompile(args[0]).MatchString(ts.ReadFile("stdout")) {
			return
		}
	}
	ts.Fatalf("the output never had %s", args[0])
}

// capture NAME FILE PATTERN sets $NAME to the pattern's first match in the file, stdout or stderr,
// or to its last group if it has any.
func capture(ts *testscript.TestScript, _ bool, args []string) {
	match := regexp.MustCompile(args[2]).FindStringSubmatch(ts.ReadFile(args[1]))
	if match == nil {
		ts.Fatalf("%s has nothing like %s", args[1], args[2])
	}
	ts.Setenv(args[0], match[len(match)-1])
}

// recode FORM FROM TO copies a file into another form.
func recode(ts *testscript.TestScript, _ bool, args []string) {
	text := ts.ReadFile(args[1])
	var out bytes.Buffer
	pack := func(w io.WriteCloser, err error) {
		ts.Check(err)
		_, err = io.WriteString(w, text)
		ts.Check(err)
		ts.Check(w.Close())
	}
	windows := "\ufeff" + strings.ReplaceAll(text, "\n", "\r\n")
	switch args[0] {
	case "bom-crlf":
		out.WriteString(windows)
	case "utf-16le":
		ts.Check(binary.Write(&out, binary.LittleEndian, utf16.Encode([]rune(windows))))
	case "utf-16be":
		ts.Check(binary.Write(&out, binary.BigEndian, utf16.Encode([]rune(windows))))
	case "gzip":
		pack(gzip.NewWriter(&out), nil)
	case "zstd":
		pack(zstd.NewWriter(&out))
	default:
		ts.Fatalf("unknown form %s", args[0])
	}
	ts.Check(os.WriteFile(ts.MkAbs(args[2]), out.Bytes(), 0o600))
}

// tamper OLD NEW starts a proxy to $URL that edits replies, and sets $PROXY.
func tamper(ts *testscript.TestScript, _ bool, args []string) {
	target, err := url.Parse(ts.Getenv("URL"))
	ts.Check(err)
	proxy := httputil.NewSingleHostReverseProxy(target)
	proxy.ModifyResponse = func(resp *http.Response) error {
		defer func(body io.Closer) { _ = body.Close() }(resp.Body)
		body, err := io.ReadAll(resp.Body)
		resp.Body = io.NopCloser(strings.NewReader(strings.ReplaceAll(string(body), args[0], args[1])))
		resp.Header.Del("Content-Length")
		return err
	}
	server := httptest.NewServer(proxy)
	ts.Defer(server.Close)
	ts.Setenv("PROXY", server.URL)
}
