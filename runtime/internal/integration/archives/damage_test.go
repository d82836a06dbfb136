package archives_test

import (
	"bytes"
	"crypto/rand"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tenon-gateway/tenon/internal/archive"
	"github.com/tenon-gateway/tenon/internal/fault"
	. "github.com/tenon-gateway/tenon/runtime/internal/integration/harness"
	"github.com/tenon-gateway/tenon/sdk/client"
	"github.com/tenon-gateway/tenon/storage"
)

func TestADamagedObjectNeverLeaves(t *testing.T) {
	t.Parallel()
	var log Transcript
	g := Start(t, log.Attach)
	a := g.SignUp()
	content := make([]byte, 1<<20)
	_, _ = rand.Read(content)
	damage := func(key string, at int) (file string) {
		a.Do("PUT", "/objects/"+key, content).Want(http.StatusNoContent)
		file = filepath.Join(g.Config.DataDir, "objects", "t", a.ID.String(), "s_"+key)
		stored, err := os.ReadFile(file)
		Check(t, err)
		stored[at] ^= 1
		Check(t, os.WriteFile(file, stored, 0o600))
		return file
	}
	a.Do("PUT", "/objects/sound", "fine").Want(http.StatusNoContent)
	before := a.StoredBytes()

	file := damage("early", 10)
	refusal := a.Do("GET", "/objects/early", nil).Fails(fault.Unavailable, `"early" is damaged`, "store it again, or delete it")
	Equal(t, "the tenant is told a path", strings.Contains(refusal.Text(), g.Config.DataDir), false)
	Equal(t, "the log names the file", log.Count(file) > 0, true)
	a.Do("DELETE", "/objects/early", nil).Want(http.StatusNoContent)
	Equal(t, "stored bytes", a.StoredBytes(), before)

	file = damage("late", 700_000)
	body, err := a.SDK().GetObject(t.Context(), "late")
	Check(t, err)
	got, err := io.ReadAll(body)
	if body.Close(); err == nil || !bytes.HasPrefix(content, got) {
		t.Errorf("a download gave %d bytes that may be wrong, and %v", len(got), err)
	}
	Equal(t, "the log names the file", log.Count(file) > 0, true)
	a.Do("GET", "/objects/late", nil, "Range", "bytes=699000-699999").Fails(fault.Unavailable, "damaged")
	Equal(t, "a sound range", a.Do("GET", "/objects/late", nil, "Range", "bytes=-100").Text(), string(content[len(content)-100:]))
	Equal(t, "another object", a.Do("GET", "/objects/sound", nil).OK().Text(), "fine")
	Equal(t, "listed objects", strings.Count(a.Do("GET", "/objects", nil).OK().Text(), `"key"`), 2)

	wantDamaged := func(what string, err error) {
		t.Helper()
		if err == nil || !strings.Contains(err.Error(), "late") || !strings.Contains(err.Error(), "is damaged on") {
			t.Errorf("%s gave %v", what, err)
		}
	}
	export := a.Do("GET", "/export", nil).Body
	wantDamaged("an export", archive.Read(bytes.NewReader(export), archive.Export, archive.Unbounded, func(*archive.Record) error { return nil }))
	wantDamaged("a backup", client.NewOperator(g.Config.DataDir).Backup(t.Context(), io.Discard))
	g.Stop()
	wantDamaged("a stopped gateway's backup", storage.BackupStopped(t.Context(), g.Config.DataDir, io.Discard))

	g.Restart()
	a.Do("PUT", "/objects/late", content).Want(http.StatusNoContent)
	Equal(t, "it is whole again", bytes.Equal(a.Do("GET", "/objects/late", nil).OK().Body, content), true)
	Check(t, client.NewOperator(g.Config.DataDir).Backup(t.Context(), io.Discard))
}
