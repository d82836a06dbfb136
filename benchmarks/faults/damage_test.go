//go:build linux

package faults

import (
	"bytes"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/tenon-gateway/tenon/internal/testenv"
	"github.com/tenon-gateway/tenon/internal/testenv/process"
	"github.com/tenon-gateway/tenon/sdk/client"
)

const balances = 200

// balance does not compress, so it can be found in a table.
func balance(i int) []byte {
	sum := sha256.Sum256([]byte(strconv.Itoa(i)))
	return sum[:]
}

func putBalances(t *testing.T, c *client.Client) {
	for i := range balances {
		check(t, c.PutKV(t.Context(), fmt.Sprint("k", i), balance(i), 0))
	}
}

func wantBalances(t *testing.T, c *client.Client) {
	t.Helper()
	for i := range balances {
		if got, err := c.GetKV(t.Context(), fmt.Sprint("k", i)); err != nil || !bytes.Equal(got, balance(i)) {
			t.Fatalf("key %d: got %x and %v", i, got, err)
		}
	}
}

// flipBalance damages a table, and returns its file.
func flipBalance(t *testing.T, db string) string {
	t.Helper()
	tables, err := filepath.Glob(filepath.Join(db, "*.sst"))
	check(t, err)
	for _, table := range tables {
		content, _ := os.ReadFile(table) // it may have been merged away
		if at := bytes.Index(content, balance(balances / 2)[8:24]); at >= 0 {
			f, err := os.OpenFile(table, os.O_WRONLY, 0)
			check(t, err)
			_, err = f.WriteAt([]byte{content[at] ^ 1}, int64(at))
			check(t, errors.Join(err, f.Close()))
			return table
		}
	}
	t.Fatal("no table has the value")
	return ""
}

func wantRefusal(t *testing.T, file string, args ...string) {
	t.Helper()
	output, err := tenon.Command(args...).CombinedOutput()
	if err == nil || !strings.Contains(string(output), file+" is damaged") || args[0] == "verify" && strings.Contains(string(output), "try again") {
		t.Fatalf("tenon %s: got %v and %s, want a failure that names %s", args[0], err, output, file)
	}
}

func TestDamageStopsAGatewayAndIsNeverCopied(t *testing.T) {
	mostlyWaits(t)
	for name, meet := range map[string]func(t *testing.T, g *process.Gateway, c *client.Client, file string){
		"in the background": func(*testing.T, *process.Gateway, *client.Client, string) {},
		"by verify": func(t *testing.T, g *process.Gateway, _ *client.Client, file string) {
			wantRefusal(t, file, "verify", "--data", g.Dir)
		},
		"by a backup": func(t *testing.T, g *process.Gateway, _ *client.Client, file string) {
			wantRefusal(t, file, "backup", "--data", g.Dir, "--out", filepath.Join(t.TempDir(), "backup"))
		},
		"by an export": func(t *testing.T, _ *process.Gateway, c *client.Client, file string) {
			if err := c.Export(t.Context(), new(bytes.Buffer), client.ExportOptions{}); err == nil || strings.Contains(err.Error(), file) {
				t.Fatalf("got %v, want a failure that names no file", err)
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			g := tenon.New(t).Start()
			c := signUp(t, g)
			putBalances(t, c)
			g.Stop()
			g.Start()
			file := flipBalance(t, filepath.Join(g.Dir, "db"))
			meet(t, g, c, file)
			for range 2 {
				if code := g.Wait(); code != 1 || !strings.Contains(g.Log(), file+" is damaged") || !strings.Contains(g.Log(), "tenon restore") {
					t.Fatalf("the gateway ended with code %d", code)
				}
				wantRefusal(t, file, "verify", "--data", g.Dir)
				wantRefusal(t, file, "backup", "--data", g.Dir, "--out", filepath.Join(t.TempDir(), "backup"))
				g.Launch()
			}
		})
	}
}

func TestADamagedObjectBreaksItsDownloadOffWithAHint(t *testing.T) {
	mostlyWaits(t)
	g, file := tenon.New(t).Start(), filepath.Join(t.TempDir(), "file")
	check(t, os.WriteFile(file, bigValue(0), 0o600))
	check(t, tenon.Command("object", "put", "o", file, "--data", g.Dir).Run())
	check(t, errors.Join(os.Remove(file), filepath.WalkDir(filepath.Join(g.Dir, "objects"), func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		content, err := os.ReadFile(path)
		if err != nil || len(content) < valueSize {
			return err
		}
		content[valueSize/2] ^= 1
		return os.WriteFile(path, content, 0o600)
	})))
	output, err := tenon.Command("object", "get", "o", file, "--data", g.Dir).CombinedOutput()
	if err == nil || !strings.Contains(string(output), "it broke off after") || !strings.Contains(string(output), "`tenon verify`") {
		t.Errorf("got %v and %s", err, output)
	}
	if _, err := os.Stat(file); err == nil {
		t.Error("a part of the object was saved")
	}
}

func TestAMemberRebuildsADamagedCopy(t *testing.T) {
	members := tenon.NewCluster(t, nil).Start()
	g := members[0]
	c := signUp(t, g)
	putBalances(t, c)
	db := filepath.Join(g.Dir, "cluster", "db")
	restart := func(meanwhile func()) {
		check(t, tenon.Command("backup", "--data", g.Dir, "--out", filepath.Join(t.TempDir(), "backup")).Run()) // so that its copy is current
		g.Stop()
		meanwhile()
		g.Start()
		members.Settle()
	}
	wantRebuilt := func(file string) {
		t.Helper()
		g.Await("it has rebuilt its copy", func() bool {
			_, after, _ := strings.Cut(g.Log(), file+" is damaged")
			return strings.Contains(after, "Serving ")
		})
		members.Settle()
		backup, restored := filepath.Join(t.TempDir(), "backup"), tenon.New(t, g.Flags[:2]...)
		check(t, tenon.Command("backup", "--data", g.Dir, "--out", backup).Run()) // which reads this member's copy
		check(t, tenon.Command("restore", "--data", restored.Dir, "--in", backup).Run())
		restored.Start().Stop()
		flipBalance(t, filepath.Join(restored.Dir, "db"))
		wantBalances(t, c)
	}
	var file string
	restart(func() {
		file = flipBalance(t, db)
		wantRefusal(t, file, "verify", "--data", g.Dir)
	})
	wantRebuilt(file)

	restart(func() {})
	file = flipBalance(t, db)
	wantRefusal(t, file, "verify", "--data", g.Dir)
	wantRebuilt(file)
}

func TestAFailedSyncIsNotAcknowledged(t *testing.T) {
	mostlyWaits(t)
	strace := testenv.Command(t, "strace")
	g := tenon.New(t).Start()
	c, ctx := signUp(t, g), t.Context()
	value := make([]byte, mib)
	for call, log := range []string{"value log", "write-ahead log"} { // in the order of their syncs
		_, _ = rand.Read(value)
		check(t, c.PutKV(ctx, "flushed", nil, 0))
		messages, trace := filepath.Join(t.TempDir(), "messages"), filepath.Join(t.TempDir(), "trace")
		tracer := exec.Command(strace, "-f", "-p", strconv.Itoa(g.PID()), "-y", "-o", trace, "-e", "trace=msync,fsync", "-e", fmt.Sprint("inject=msync:error=EIO:when=", call+1))
		stderr, err := os.Create(messages)
		check(t, err)
		tracer.Stderr = stderr
		check(t, errors.Join(tracer.Start(), stderr.Close()))
		var said []byte
		g.Await("strace attaches", func() bool { said, _ = os.ReadFile(messages); return len(said) > 0 })
		if !bytes.Contains(said, []byte("attached")) {
			_ = tracer.Wait()
			t.Skipf("needs permission to trace a process: %s", said)
		}
		// strace counts for each thread, so the write whose sync fails may be a later one.
		for try := 0; err == nil && try < 100; try++ {
			before, _ := os.ReadFile(trace)
			err = c.PutKV(ctx, "k", value, 0)
			if after, _ := os.ReadFile(trace); err == nil && bytes.Contains(after[len(before):], []byte("INJECTED")) {
				t.Errorf("a write was acknowledged after a sync of the %s had failed", log)
				break
			}
		}
		check(t, tracer.Process.Signal(syscall.SIGTERM))
		_ = tracer.Wait() // it ends by the signal
		wantUnavailable(t, "a write whose "+log+" was not synced", err, "may or may not")
		g.Await("it takes writes again", func() bool { return c.PutKV(ctx, "k", value, 0) == nil })
	}
	g.Kill()
	g.Start()
	if got, err := c.GetKV(ctx, "k"); err != nil || !bytes.Equal(got, value) {
		t.Errorf("got %d bytes and %v", len(got), err)
	}
}

func TestRootLeavesADataDirectoryToItsOwner(t *testing.T) {
	mostlyWaits(t)
	if os.Geteuid() != 0 {
		t.Skip("needs root")
	}
	const nobody = 65534
	g := tenon.New(t).Start()
	check(t, putObject(t, signUp(t, g), "o", "v"))
	g.Kill() // so that opening has a log to turn into a table
	outside, empty := filepath.Join(t.TempDir(), "outside"), t.TempDir()
	backup := filepath.Join(t.TempDir(), "backup")
	check(t, errors.Join(os.WriteFile(outside, nil, 0o600), os.Chown(empty, nobody, nobody)))
	check(t, filepath.WalkDir(g.Dir, func(path string, _ fs.DirEntry, err error) error {
		return errors.Join(err, os.Lchown(path, nobody, nobody))
	}))
	check(t, errors.Join(os.Symlink(outside, filepath.Join(g.Dir, "soft")), os.Link(outside, filepath.Join(g.Dir, "hard"))))

	for _, args := range [][]string{{"backup", "--data", g.Dir, "--out", backup}, {"verify", "--data", g.Dir}, {"restore", "--data", empty, "--in", backup}} {
		if output, err := tenon.Command(args...).CombinedOutput(); err != nil {
			t.Fatalf("tenon %s: %v: %s", args[0], err, output)
		}
		check(t, filepath.Walk(args[2], func(path string, info fs.FileInfo, err error) error {
			if err == nil && (info.Sys().(*syscall.Stat_t).Uid == nobody) == (info.Name() == "hard") {
				t.Errorf("after tenon %s, %s has the wrong owner", args[0], path)
			}
			return err
		}))
	}
}
