package harness

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tenon-gateway/tenon/internal/archive"
	"github.com/tenon-gateway/tenon/internal/localsock"
	"github.com/tenon-gateway/tenon/storage"
)

// OverSocket sends a request through the operator's socket.
func (g *Gateway) OverSocket(method, path string, body any) *Reply {
	dial := func(ctx context.Context, _, _ string) (net.Conn, error) { return localsock.Dial(ctx, g.Config.DataDir) }
	local := Gateway{Gateway: g.Gateway, T: g.T,
		Client: &http.Client{Timeout: Patience, Transport: &http.Transport{DialContext: dial, DisableKeepAlives: true}}}
	return local.Do(method, path, body)
}

// Manage sends the operator's request for a path under the tenant's.
func (a *Tenant) Manage(method, path string, body any) *Reply {
	return a.G.OverSocket(method, "/tenants/"+a.ID.String()+path, body)
}

// LimitTo has the operator set one of the tenant's limits.
func (a *Tenant) LimitTo(flag, value string) {
	a.G.T.Helper()
	a.Manage("PATCH", "/limits", Object{flag: value}).Want(http.StatusNoContent)
}

// Retire has the operator retire a key of the gateway's, and perhaps rotate to a new one.
func (g *Gateway) Retire(kid string, rotate bool) *Reply {
	return g.OverSocket("POST", "/keys/"+kid+"/retire", Object{"rotate": rotate})
}

// PurgeAtOnce gives deleted tenants no grace period.
func PurgeAtOnce(c *Config) { c.PurgeGrace = new(time.Duration) }

// IsPurged reports whether the operator no longer finds the tenant.
func (a *Tenant) IsPurged() bool { return a.Manage("GET", "", nil).Status == http.StatusNotFound }

// AwaitPurge waits until the tenant is purged.
func (a *Tenant) AwaitPurge() {
	a.G.T.Helper()
	Eventually(a.G.T, "the tenant is purged", a.IsPurged)
}

// storedKeys returns every key and value in the database of a single gateway that has stopped.
func storedKeys(t testing.TB, dir string) map[string][]byte {
	var backup bytes.Buffer
	Check(t, storage.BackupStopped(context.Background(), dir, &backup))
	all, prefix := map[string][]byte{}, "sys:"
	Check(t, archive.Read(&backup, archive.Backup, archive.Unbounded, func(r *archive.Record) (err error) {
		switch r.Kind {
		case archive.Tenant:
			prefix = "t:" + r.Key + ":"
			all[prefix] = nil // it stands for any keys that a backup leaves out
		case archive.Entry:
			all[prefix+r.Key], err = io.ReadAll(r)
		}
		return err
	}))
	return all
}

// Traces stops the gateway, and returns the keys and files that hold the tenant's ID or DID, other
// tenants' audit rows aside.
func (a *Tenant) Traces() (found []string) {
	a.G.Stop()
	dir := a.G.Config.DataDir
	names := func(text string) bool {
		return strings.Contains(text, a.ID.String()) || strings.Contains(text, fmt.Sprint(a.Key.DID()))
	}
	for key, value := range storedKeys(a.G.T, dir) {
		if names(key) || names(string(value)) && !strings.Contains(key, ":audit:") {
			found = append(found, key)
		}
	}
	Check(a.G.T, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if path == filepath.Join(dir, "db") { // its files keep deleted keys until they are compacted
			return fs.SkipDir
		}
		var content []byte
		if err == nil && entry.Type().IsRegular() {
			content, err = os.ReadFile(path)
		}
		if names(path) || names(string(content)) {
			found = append(found, path[len(dir):])
		}
		return err
	}))
	slices.Sort(found)
	return found
}

// ExpectNoTraces stops the gateway, and asserts that nothing of the tenant is left.
func (a *Tenant) ExpectNoTraces() {
	a.G.T.Helper()
	Equal(a.G.T, "what is left of the tenant", strings.Join(a.Traces(), "\n"), "")
}
