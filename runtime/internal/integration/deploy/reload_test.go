package deploy_test

import (
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tenon-gateway/tenon/internal/fault"
	. "github.com/tenon-gateway/tenon/runtime/internal/integration/harness"
	"github.com/tenon-gateway/tenon/storage"
)

// cachedCode returns the files of a tenant's compile cache.
func cachedCode(a *Tenant) map[string]fs.FileInfo {
	files := map[string]fs.FileInfo{}
	Check(a.G.T, filepath.Walk(a.Inside().Tenant.Data.CacheDir(), func(path string, info fs.FileInfo, err error) error {
		if err == nil && !info.IsDir() {
			files[path] = info
		}
		return err
	}))
	return files
}

func TestEachTenantHasItsOwnCompileCache(t *testing.T) {
	t.Parallel()
	g := Start(t)
	a, b := g.SignUp().WithProbe(), g.SignUp().WithProbe()
	before := cachedCode(a)
	Equal(t, "A's files", len(before), 1)
	Equal(t, "B's files", len(cachedCode(b)), 1)
	for path := range cachedCode(b) {
		Equal(t, "B's file is A's", before[path], nil)
		Check(t, os.WriteFile(path, []byte("damaged"), 0o600))
	}

	g.Restart()
	Equal(t, "A's count", a.Run("n", Step{"count"}).Last().N, 1)
	Equal(t, "B's count, with a damaged cache", b.Run("n", Step{"count"}).Last().N, 1)
	for path, info := range cachedCode(a) {
		if !os.SameFile(info, before[path]) || !info.ModTime().Equal(before[path].ModTime()) {
			t.Errorf("%s was compiled again", path)
		}
	}
}

func TestStoredPluginsAreVerifiedAgain(t *testing.T) {
	t.Parallel()
	g := Start(t)
	p := Answering("p", 1)
	// tampered returns a tenant whose records of p in one table have been edited, or deleted by nil.
	tampered := func(table string, edit func(a *Tenant, stored string) []byte) *Tenant {
		a := g.SignUp()
		a.Upload(p).OK()
		data := a.Inside().Tenant.Data
		records, b := data.CountedTable(table), data.NewBatch()
		Check(t, records.Each("", func(r storage.Record) error {
			if value := edit(a, string(r.Value)); value != nil {
				b.Put(records, r.Key, value, 0)
			} else {
				b.Delete(records, r.Key)
			}
			return nil
		}))
		a.Upload(Answering("intact", 1)).OK()
		Check(t, b.Commit())
		return a
	}
	victims := map[*Tenant]fault.Code{
		tampered("module", func(*Tenant, string) []byte { return Answering("p", 2).Module }): fault.UntrustedRelease,
		tampered("content", func(*Tenant, string) []byte { return nil }):                     fault.NotFound,
		tampered("content", func(_ *Tenant, stored string) []byte {
			return []byte(strings.Replace(stored, "For tests.", "Not signed", 1))
		}): fault.UntrustedRelease,
		tampered("plugin", func(a *Tenant, stored string) []byte {
			var active struct{ Release string }
			a.Do("GET", "/plugins/p", nil).Into(&active)
			return []byte(strings.Replace(stored, active.Release, g.SignUp().Sign(p), 1))
		}): fault.UntrustedRelease,
	}
	g.Restart()
	for a, code := range victims {
		a.Call("n", "p", nil).Fails(code)
		a.Do("GET", "/plugins/p", nil).OK()
		Equal(t, "the other plugin", a.AnsweringVersion("intact"), 1)
		a.Upload(p.At(2)).OK()
		Equal(t, "the repaired plugin", a.AnsweringVersion("p"), 1)
	}
}

func TestAPluginOverLoweredLimitsIsStopped(t *testing.T) {
	t.Parallel()
	g := Start(t)
	a := g.SignUp().WithProbe()
	g.Restart(Limit("max-event-timeout", "10s"))
	a.Run("n").Fails(fault.InvalidPlugin, "stopped", "timeout_ms")
	a.Do("DELETE", "/plugins/probe", nil).Want(http.StatusNoContent)
}
