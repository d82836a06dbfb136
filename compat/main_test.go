package compat

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
)

var (
	scratch string   // holds what tests share
	made    sync.Map // by name, a function that makes the thing once
)

func TestMain(m *testing.M) {
	dir, err := os.MkdirTemp("", "tenon-compat-")
	if err == nil {
		scratch, err = filepath.EvalSymlinks(dir) // an overlay needs the paths that the go command sees
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	defer func() { _ = os.RemoveAll(dir) }()
	m.Run()
}

// once makes a thing for all tests that ask for it by this name, in a folder that lasts as long as they do.
func once[T any](t *testing.T, name string, produce func(dir string) (T, error)) T {
	t.Helper()
	get, _ := made.LoadOrStore(name, sync.OnceValues(func() (thing T, err error) {
		dir, err := os.MkdirTemp(scratch, "")
		if err != nil {
			return thing, err
		}
		return produce(dir)
	}))
	thing, err := get.(func() (T, error))()
	if err != nil {
		t.Fatalf("%s: %v", name, err)
	}
	return thing
}

func run(dir, program string, args ...string) (string, error) {
	cmd := exec.Command(program, args...)
	cmd.Dir = dir
	return output(cmd)
}

// output returns a command's standard output. An error has its standard error.
func output(cmd *exec.Cmd) (string, error) {
	var stderr strings.Builder
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		err = fmt.Errorf("%.300s: %w\n%s", cmd, err, &stderr)
	}
	return string(out), err
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func readFile(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	check(t, err)
	return string(data)
}

func writeFile(t *testing.T, path, text string) {
	t.Helper()
	check(t, os.MkdirAll(filepath.Dir(path), 0o755))
	check(t, os.WriteFile(path, []byte(text), 0o644))
}

// lines leaves out the empty ones.
func lines(text string) []string {
	return strings.FieldsFunc(text, func(r rune) bool { return r == '\n' || r == '\r' })
}
