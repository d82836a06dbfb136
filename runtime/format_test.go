package runtime_test

import (
	"archive/zip"
	"bytes"
	"net/http"
	"os"
	"path/filepath"
	"testing"

	"github.com/tenon-gateway/tenon/internal/keyfile"
)

// format1 returns a file that a gateway of format 1 wrote, after furnish, a secret and a child for
// its default tenant. These files are never made again: a change that fails here needs a migration.
func format1(t *testing.T, name string) []byte {
	t.Helper()
	data, err := os.ReadFile(filepath.Join("internal/integration/testdata", "format1", name))
	check(t, err)
	return data
}

func TestFilesOfFormat1StillOpen(t *testing.T) {
	t.Parallel()
	packed, dir := format1(t, "directory.zip"), t.TempDir()
	files, err := zip.NewReader(bytes.NewReader(packed), int64(len(packed)))
	check(t, err)
	check(t, os.CopyFS(dir, files))
	keyFiles, _ := filepath.Glob(filepath.Join(dir, "*.key"))
	for _, path := range keyFiles {
		check(t, os.Chmod(path, 0o600))
	}

	var key *keyfile.Tenant
	for _, g := range []*gateway{start(t, inDir(dir)), restored(t, format1(t, "gateway.backup"))} {
		a := g.defaultTenant()
		key = a.key
		a.checkFurnished() // whose check of the chains holds when their rows have expired, too
		equal(t, "secret", a.run("n", step{"secret_get", "key", nil}).last(), found("hush"))
		var subtree struct{ Tenants []object }
		a.do("GET", "/subtree", nil).into(&subtree)
		equal(t, "the tenant and its child", len(subtree.Tenants), 2)
		a.do("PUT", "/kv/new", "x").want(http.StatusNoContent)
	}
	b := start(t).logIn(key)
	b.do("POST", "/import", format1(t, "tenant.export")).ok()
	b.checkFurnished()
	equal(t, "histories", len(b.histories()), 1)
}
