//go:build linux

package compat

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tenon-gateway/tenon/internal/testenv"
)

// installCompiler gives the projects in c's folder what their language needs, or skips the test.
func installCompiler(t *testing.T, c cli, language string, sdk tree) {
	switch language {
	case "c":
		testenv.Command(t, "clang")
	case "assemblyscript":
		check(t, os.Symlink(sdk.nodeModules(t), c.path("node_modules")))
	}
}

// nodeModules returns the AssemblyScript compiler that the tree pins. It is downloaded only if that is
// not the one that is installed for the working tree.
func (tr tree) nodeModules(t *testing.T) string {
	const sdk = "sdk/assemblyscript/"
	installed := testenv.NodeModules(t, workingTree(t).path(sdk))
	lock := readFile(t, tr.path(sdk+"package-lock.json"))
	if lock == readFile(t, workingTree(t).path(sdk+"package-lock.json")) {
		return installed
	}
	testenv.Command(t, "npm")
	return once(t, "npm packages of "+tr.name, func(dir string) (string, error) {
		err := os.CopyFS(dir, os.DirFS(tr.path(sdk)))
		if err == nil {
			_, err = run(dir, "npm", "ci", "--no-audit", "--no-fund", "--ignore-scripts", "--prefer-offline")
		}
		return filepath.Join(dir, "node_modules"), err
	})
}

func TestOldStartersRunOnNewGateway(t *testing.T) {
	eachBuiltRelease(t, func(t *testing.T, r release) {
		for _, language := range []string{"go", "c", "assemblyscript"} {
			t.Run(language, func(t *testing.T) {
				old, now := clis(t, r)
				installCompiler(t, old, language, r.tree(t))
				g := now.binary.New(t).Start()
				old, now = old.at(g), now.at(g)

				old.do("plugin", "new", "--lang", language, "hello")
				old.do("plugin", "deploy", "hello")
				old.want(`{"greeting":"Hello, Zoë, from kitchen!"}`, "call", "kitchen", "greet", `{"name": "Zoë"}`)
				old.want(`{"count":6}`, "call", "kitchen", "increment", `{"by": 6}`)
				old.refused("E_INVALID_INPUT", "call", "kitchen", "increment", `{"by": "six"}`)

				old.do("plugin", "delete", "hello") // so that the next deploy cannot find it unchanged
				now.do("plugin", "deploy", "hello")
				now.want(`{"greeting":"Hello, world, from garage!"}`, "call", "garage", "greet")
				now.want(`{"count":2}`, "call", "garage", "increment", `{"by": 2}`)
			})
		}
	})
}

// TestOldSourceBuildsWithTheNewSDKs does for C and AssemblyScript what apidiff does for Go. The source is
// the release's probe, which makes every host call through its SDK.
func TestOldSourceBuildsWithTheNewSDKs(t *testing.T) {
	eachBuiltRelease(t, func(t *testing.T, r release) {
		for _, sdk := range []struct{ language, probe, entry string }{
			{"c", "sdk/c/testdata/probe.c", "main.c"},
			{"assemblyscript", "sdk/assemblyscript/testdata/probe.ts", "assembly/index.ts"},
		} {
			t.Run(sdk.language, func(t *testing.T) {
				_, now := clis(t, r)
				installCompiler(t, now, sdk.language, workingTree(t))
				now = now.at(now.binary.New(t).Start())
				now.do("plugin", "new", "--lang", sdk.language, "probe")
				source := strings.ReplaceAll(readFile(t, r.tree(t).path(sdk.probe)), `"../assembly"`, `"../tenon-sdk"`)
				writeFile(t, now.path("probe/"+sdk.entry), source)
				now.do("plugin", "deploy", "probe")
			})
		}
	})
}
