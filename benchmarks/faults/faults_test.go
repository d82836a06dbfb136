//go:build linux

// Package faults subjects the real binary to crashes, outages and crowds. See docs/how-it-works/faults.md.
package faults

import (
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io"
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/tenon-gateway/tenon/internal/testenv/process"
	"github.com/tenon-gateway/tenon/sdk/client"
)

const mib = 1 << 20

var (
	long = flag.Bool("long", false, "run each scenario at full size")

	tenon  process.Binary
	ledger client.Upload
)

func TestMain(m *testing.M) {
	if err := run(m); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func run(m *testing.M) error {
	dir, err := os.MkdirTemp("", "tenon-faults-")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(dir) }()
	if tenon, err = process.Build(".", dir); err != nil {
		return err
	}
	if ledger, err = readGuest("ledger", "testdata/ledger.wasm"); err != nil {
		return err
	}
	m.Run()
	return nil
}

// readGuest reads a compiled C guest, and has it describe itself.
func readGuest(name, path string) (u client.Upload, err error) {
	u.Name = name
	if u.Module, err = os.ReadFile(path); err == nil {
		u.Manifest, err = tenon.Command("plugin", "manifest", path).Output()
	}
	return u, err
}

// size chooses between the short form and the long one.
func size[T any](short, full T) T {
	if *long {
		return full
	}
	return short
}

// mostlyWaits lets a scenario share the machine, unless its figures are wanted.
func mostlyWaits(t *testing.T) {
	if !*long {
		t.Parallel()
	}
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// trySignUp returns the client of a new tenant that has deployed the ledger. Any goroutine may call it.
func trySignUp(ctx context.Context, g *process.Gateway) (*client.Client, error) {
	c, err := client.New(client.Config{URL: g.URL, Key: client.GenerateKey(), HTTPClient: g.HTTP})
	if err == nil {
		_, err = c.Deploy(ctx, ledger)
	}
	return c, err
}

func signUp(t *testing.T, g *process.Gateway) *client.Client {
	t.Helper()
	c, err := trySignUp(t.Context(), g)
	check(t, err)
	return c
}

// status returns the HTTP status of a refusal, and 0 for any other outcome.
func status(err error) int {
	if refusal, ok := errors.AsType[*client.Error](err); ok {
		return refusal.Status
	}
	return 0
}

func wantUnavailable(t *testing.T, what string, err error, words string) {
	t.Helper()
	if status(err) != http.StatusServiceUnavailable || !strings.Contains(err.Error(), words) {
		t.Fatalf("%s: got %v, want 503 with %q", what, err, words)
	}
}

// tally is what the ledger's tools return.
type tally struct{ Count, Rung int64 }

func call(t *testing.T, c *client.Client, node, tool string) (got tally) {
	t.Helper()
	output, err := c.Call(t.Context(), node, tool, nil)
	check(t, err)
	check(t, json.Unmarshal(output, &got))
	return got
}

func putObject(t *testing.T, c *client.Client, key, content string) error {
	return c.PutObject(t.Context(), key, strings.NewReader(content), int64(len(content)))
}

func getObject(t *testing.T, c *client.Client, key string) (string, error) {
	body, err := c.GetObject(t.Context(), key)
	if err != nil {
		return "", err
	}
	defer body.Close()
	content, err := io.ReadAll(body)
	return string(content), err
}

func wantObject(t *testing.T, c *client.Client, key, want string) {
	t.Helper()
	if got, err := getObject(t, c, key); err != nil || got != want {
		t.Fatalf("object %s: got %.40q and %v, want %.40q", key, got, err, want)
	}
}

func echo(s *client.Socket) error {
	if err := s.Send([]byte("hello"), false); err != nil {
		return err
	}
	got, _, err := s.Receive()
	if err == nil && string(got) != "hello" {
		err = fmt.Errorf("the echo is %q", got)
	}
	return err
}

// edition returns the ledger as new content, by way of a custom section.
func edition(n int) client.Upload {
	u := ledger
	u.Module = fmt.Appendf(u.Module[:len(u.Module):len(u.Module)], "\x00\x0a\x09%09d", n)
	return u
}

// verifyChains returns the number of rows in all of a tenant's logs.
func verifyChains(t *testing.T, c *client.Client) (rows int64) {
	t.Helper()
	verdicts, err := c.CheckAudit(t.Context(), client.AuditCheck{})
	check(t, err)
	for _, v := range verdicts {
		if v.Err != nil {
			t.Fatalf("the %s log: %v", v.Log, v.Err)
		}
		rows += v.Head.Rows
	}
	return rows
}
