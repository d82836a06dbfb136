//go:build linux

package compat

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
)

// TestOldCLIWorksWithNewGateway runs the release's own CLI scripts, with its own harness and client.
func TestOldCLIWorksWithNewGateway(t *testing.T) {
	eachBuiltRelease(t, func(t *testing.T, r release) { runScripts(t, r, false) })
}

// TestOldScriptsWorkWithNewCLI runs them with the new binary throughout, which shows that arguments and
// flags still mean what they did.
func TestOldScriptsWorkWithNewCLI(t *testing.T) {
	eachBuiltRelease(t, func(t *testing.T, r release) { runScripts(t, r, true) })
}

func runScripts(t *testing.T, r release, newCLI bool) {
	old := r.tree(t)
	overlay := old.overlay(t, "handover")
	harness := once(t, "script harness of "+r.name, func(dir string) (string, error) {
		path := filepath.Join(dir, "scripts.test")
		_, err := run(old.dir, "go", "test", "-c", "-race=false", "-vet=off", "-buildvcs=false", overlay, "-o", path, "./cmd/tenon")
		return path, err
	})
	bin, later := t.TempDir(), string(workingTree(t).binary(t))
	check(t, os.Symlink(later, filepath.Join(bin, "later-tenon")))
	if newCLI {
		check(t, os.Symlink(later, filepath.Join(bin, "later-tenon-client")))
	}

	source := t.TempDir() // a copy in which the scripts can be changed
	check(t, r.unpack(source))
	dir := filepath.Join(source, "cmd", "tenon")
	scripts, err := filepath.Glob(filepath.Join(dir, "testdata", "*.txtar"))
	if len(scripts) == 0 {
		t.Fatalf("found no scripts in %s: %v", r.name, err)
	}
	applyExceptions(t, r, filepath.Join(dir, "testdata"))
	for _, script := range scripts {
		name := strings.TrimSuffix(filepath.Base(script), ".txtar")
		t.Run(name, func(t *testing.T) {
			writeFile(t, script, withoutProse(readFile(t, script), newCLI))
			cmd := exec.Command(harness, "-test.timeout=3m", "-test.run=^TestScripts$/^"+name+"$")
			cmd.Dir, cmd.Env = dir, append(os.Environ(), "PATH="+bin+":"+os.Getenv("PATH"))
			cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
			out, err := cmd.CombinedOutput()
			if err != nil && cmd.Process != nil {
				_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) // a harness that times out leaves its gateways
			}
			if err != nil || strings.Contains(string(out), "no tests to run") {
				t.Errorf("a script of release %s fails (%v):\n%s\nIf the line only pins wording, or output that has grown, except it in compat/%s.",
					r.name, err, out, r.file(exceptionsFile))
			}
		})
	}
}
