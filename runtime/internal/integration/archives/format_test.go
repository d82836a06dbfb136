package archives_test

import (
	"archive/zip"
	"bytes"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tenon-gateway/tenon/internal/archive"
	"github.com/tenon-gateway/tenon/internal/keyfile"
	. "github.com/tenon-gateway/tenon/runtime/internal/integration/harness"
	"github.com/tenon-gateway/tenon/storage"
)

// format1 returns a file that a gateway of format 1 wrote, after furnish, a secret and a child for
// its default tenant. These files are never made again: a change that fails here needs a migration.
func format1(t *testing.T, name string) []byte {
	t.Helper()
	data, err := os.ReadFile(filepath.Join(Fixtures, "format1", name))
	Check(t, err)
	return data
}

func directoryOfFormat1(t *testing.T) string {
	packed, dir := format1(t, "directory.zip"), t.TempDir()
	files, err := zip.NewReader(bytes.NewReader(packed), int64(len(packed)))
	Check(t, err)
	Check(t, os.CopyFS(dir, files))
	keyFiles, _ := filepath.Glob(filepath.Join(dir, "*.key"))
	for _, path := range keyFiles {
		Check(t, os.Chmod(path, 0o600))
	}
	return dir
}

func formatOf(t *testing.T, dir string) string {
	format, err := os.ReadFile(filepath.Join(dir, "FORMAT"))
	Check(t, err)
	return strings.TrimSpace(string(format))
}

func TestABackupLeavesFormat1AsItIs(t *testing.T) {
	t.Parallel()
	dir, restored := directoryOfFormat1(t), t.TempDir()
	var backup bytes.Buffer
	Check(t, storage.BackupStopped(t.Context(), dir, &backup))
	Equal(t, "the directory's format", formatOf(t, dir), "1")
	Equal(t, "the backup's format", ReadArchive(t, archive.Backup, backup.Bytes())[0].Key, "1")

	Check(t, storage.Restore(t.Context(), restored, &backup))
	Equal(t, "the format of a restore, whose objects have checksums", formatOf(t, restored), "2")
	Start(t, InDir(restored)).DefaultTenant().CheckFurnished()
}

func TestFilesOfFormat1StillOpen(t *testing.T) {
	t.Parallel()
	dir := directoryOfFormat1(t)
	var key *keyfile.Tenant
	for _, g := range []*Gateway{Start(t, InDir(dir)), Restored(t, format1(t, "gateway.backup"))} {
		a := g.DefaultTenant()
		key = a.Key
		a.CheckFurnished() // whose check of the chains holds when their rows have expired, too
		Equal(t, "secret", a.Run("n", Step{"secret_get", "key", nil}).Last(), Found("hush"))
		var subtree struct{ Tenants []Object }
		a.Do("GET", "/subtree", nil).Into(&subtree)
		Equal(t, "the tenant and its child", len(subtree.Tenants), 2)
		a.Do("PUT", "/kv/new", "x").Want(http.StatusNoContent)
	}
	b := Start(t).LogIn(key)
	b.Do("POST", "/import", format1(t, "tenant.export")).OK()
	b.CheckFurnished()
	Equal(t, "histories", len(histories(b)), 1)
}
