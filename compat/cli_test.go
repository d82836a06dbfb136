//go:build linux

package compat

import (
	"encoding/json"
	"flag"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tenon-gateway/tenon/internal/testenv/process"
)

var long = flag.Bool("long", false, "also build each release, and run it against the new binary")

// eachBuiltRelease is eachRelease for the tests that run binaries, which take minutes together.
func eachBuiltRelease(t *testing.T, test func(*testing.T, release)) {
	if !*long {
		t.Skip("builds and runs each release: use `go test ./compat -long`, as CI does")
	}
	eachRelease(t, test)
}

func (tr tree) binary(t *testing.T) process.Binary {
	t.Helper()
	return once(t, "binary of "+tr.name, func(dir string) (process.Binary, error) { return process.Build(tr.dir, dir) })
}

// cli is a user of one binary, in a folder that holds that user's files.
type cli struct {
	t       *testing.T
	binary  process.Binary
	dir     string
	gateway *process.Gateway
	key     string // a tenant's key file, if not that in the gateway's directory
}

// clis returns the release's CLI and the new one. They share a folder and a cache of tokens, and need to
// be given a gateway.
func clis(t *testing.T, r release) (old, now cli) {
	dir := t.TempDir()
	return cli{t: t, binary: r.tree(t).binary(t), dir: dir}, cli{t: t, binary: workingTree(t).binary(t), dir: dir}
}

func (c cli) at(g *process.Gateway) cli {
	c.gateway = g
	return c
}

func (c cli) path(name string) string { return filepath.Join(c.dir, name) }

func (c cli) command(args ...string) *exec.Cmd {
	goCache := once(c.t, "Go's build cache", func(string) (string, error) { return run(".", "go", "env", "GOCACHE") })
	cmd := c.binary.Command(args...)
	cmd.Dir = c.dir
	cmd.Env = append(cmd.Env, "XDG_CACHE_HOME="+c.path("cache"), "GOCACHE="+strings.TrimSpace(goCache),
		"TENON_URL="+c.gateway.URL, "TENON_DATA="+c.gateway.Dir, "TENON_KEY="+c.key, "TENON_TIMEOUT="+process.Patience.String())
	return cmd
}

func (c cli) try(args ...string) (string, error) { return output(c.command(args...)) }

// do returns the output of a command that must succeed, without the space around it.
func (c cli) do(args ...string) string {
	c.t.Helper()
	out, err := c.try(args...)
	check(c.t, err)
	return strings.TrimSpace(out)
}

// want runs a command whose output must hold part.
func (c cli) want(part string, args ...string) {
	c.t.Helper()
	if out := c.do(args...); !strings.Contains(out, part) {
		c.t.Errorf("tenon %.200s: want %s in %.2000s", strings.Join(args, " "), part, out)
	}
}

// refused runs a command that must fail with an error code.
func (c cli) refused(code string, args ...string) {
	c.t.Helper()
	if _, err := c.try(args...); err == nil || !strings.Contains(err.Error(), code) {
		c.t.Errorf("tenon %.200s: want %s, got %v", strings.Join(args, " "), code, err)
	}
}

// await repeats a command until its output holds part.
func (c cli) await(part string, args ...string) {
	c.t.Helper()
	c.gateway.Await("`tenon "+strings.Join(args, " ")+"` prints "+part, func() bool { return strings.Contains(c.do(args...), part) })
}

// fields runs a command with --json, and returns the object that it prints.
func (c cli) fields(args ...string) (object map[string]any) {
	c.t.Helper()
	check(c.t, json.Unmarshal([]byte(c.do(append(args, "--json")...)), &object))
	return object
}
