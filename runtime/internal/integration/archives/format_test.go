package archives_test

import (
	"archive/zip"
	"bytes"
	"net/http"
	"os"
	"path/filepath"
	"testing"

	"github.com/tenon-gateway/tenon/internal/keyfile"
	. "github.com/tenon-gateway/tenon/runtime/internal/integration/harness"
)

// format1 returns a file that a gateway of format 1 wrote, after furnish, a secret and a child for
// its default tenant. These files are never made again: a change that fails here needs a migration.
func format1(t *testing.T, name string) []byte {
	t.Helper()
	data, err := os.ReadFile(filepath.Join(Fixtures, "format1", name))
	Check(t, err)
	return data
}

func TestFilesOfFormat1StillOpen(t *testing.T) {
	t.Parallel()
	packed, dir := format1(t, "directory.zip"), t.TempDir()
	files, err := zip.NewReader(bytes.NewReader(packed), int64(len(packed)))
	Check(t, err)
	Check(t, os.CopyFS(dir, files))
	keyFiles, _ := filepath.Glob(filepath.Join(dir, "*.key"))
	for _, path := range keyFiles {
		Check(t, os.Chmod(path, 0o600))
	}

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
