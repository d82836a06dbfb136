package archives_test

import (
	"bytes"
	"crypto/rand"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/tenon-gateway/tenon/internal/archive"
	. "github.com/tenon-gateway/tenon/runtime/internal/integration/harness"
	"github.com/tenon-gateway/tenon/sdk/client"
	"github.com/tenon-gateway/tenon/storage"
)

// pausing runs meanwhile during its first write, when the rest of a large backup is still unread.
type pausing struct {
	io.Writer
	meanwhile func()
}

func (p *pausing) Write(data []byte) (int, error) {
	if f := p.meanwhile; f != nil {
		p.meanwhile = nil
		f()
	}
	return p.Writer.Write(data)
}

func TestABackupIsOneMomentAndItsObjectsAreCounted(t *testing.T) {
	t.Parallel()
	g := Start(t)
	a := g.SignUp()
	a.Furnish()
	large := make([]byte, 2<<20)
	_, _ = rand.Read(large)
	for path, body := range map[string]any{"/kv/large1": large, "/kv/large2": large, "/kv/z": "before", "/objects/grows": "1", "/objects/goes": "1", "/secrets/key": "hush"} {
		a.Do("PUT", path, body).Want(http.StatusNoContent)
	}
	var backup bytes.Buffer
	Check(t, client.NewOperator(g.Config.DataDir).Backup(t.Context(), &pausing{&backup, func() {
		a.Do("PUT", "/kv/z", "after!").Want(http.StatusNoContent)
		a.Do("PUT", "/objects/grows", "123456789").Want(http.StatusNoContent)
		a.Do("PUT", "/objects/comes", "123").Want(http.StatusNoContent)
		a.Do("DELETE", "/objects/goes", nil).Want(http.StatusNoContent)
	}}))

	b := &Tenant{G: Restored(t, backup.Bytes()), Key: a.Key, ID: a.ID, Token: a.Token}
	Equal(t, "stored bytes", b.StoredBytes(), a.StoredBytes())
	Equal(t, "a value that changed meanwhile", b.Do("GET", "/kv/z", nil).OK().Text(), "before")
	Equal(t, "a large value", bytes.Equal(b.Do("GET", "/kv/large2", nil).OK().Body, large), true)
	Equal(t, "secret", b.Run("n", Step{"secret_get", "key", nil}).Last(), Found("hush"))
	Equal(t, "default tenant", b.G.DefaultTenant().ID, g.DefaultTenant().ID)
	b.CheckFurnished()
}

func TestARefusedRestoreLeavesNothing(t *testing.T) {
	t.Parallel()
	backup := format1(t, "gateway.backup")
	records := ReadArchive(t, archive.Backup, backup)
	flipped := bytes.Clone(backup)
	flipped[len(flipped)-1] ^= 1
	for want, file := range map[string][]byte{
		"cut off":            backup[:len(backup)-5],
		"damaged":            flipped,
		"not a Tenon backup": format1(t, "tenant.export"),
		"run a newer tenon":  WriteArchive(t, archive.Backup, slices.Concat([]Archived{ArchivedAs(archive.Format, "9999", "")}, records[1:])),
		"where none belongs": WriteArchive(t, archive.Backup, append(records, ArchivedAs(archive.File, "../other", "x"))),
	} {
		parent := t.TempDir()
		if err := storage.Restore(t.Context(), filepath.Join(parent, "a", "b"), bytes.NewReader(file)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
		left, err := os.ReadDir(parent)
		Check(t, err)
		Equal(t, "files left by "+want, len(left), 0)
	}
}
