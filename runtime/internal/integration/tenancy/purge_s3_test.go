package tenancy_test

import (
	"io/fs"
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/testenv/s3test"
	"github.com/tenon-gateway/tenon/runtime"
	. "github.com/tenon-gateway/tenon/runtime/internal/integration/harness"
)

// filesInBucket counts the files under the tenant's ID in the server's own folder.
func filesInBucket(t *testing.T, s s3test.Server, a *Tenant) (n int) {
	t.Helper()
	Check(t, fs.WalkDir(os.DirFS(s.Dir), ".", func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() && strings.Contains(path, a.ID.String()) {
			n++
		}
		return err
	}))
	return n
}

func TestAPurgeRemovesOnlyTheTenantsObjectsFromS3(t *testing.T) {
	t.Parallel()
	s := s3test.Start(t)
	g := Start(t, PurgeAtOnce, func(c *Config) {
		c.S3 = &runtime.S3Config{Endpoint: s.Endpoint, Bucket: s.Bucket, AccessKey: s.AccessKey, SecretKey: s.SecretKey}
	})
	parent := g.SignUp()
	a, keys := parent.Enrol(false), []string{"o", "dir/o", "dir/deeper/o"}
	for _, owner := range []*Tenant{parent, a} {
		for _, key := range keys {
			owner.Do("PUT", "/objects/"+key, "at "+key).Want(http.StatusNoContent)
		}
		Equal(t, "files before the purge", filesInBucket(t, s, owner), len(keys))
	}

	a.Do("DELETE", "", nil).Want(http.StatusNoContent)
	a.AwaitPurge()
	Equal(t, "the purged tenant's files", filesInBucket(t, s, a), 0)
	again := g.LogIn(a.Key)
	for _, key := range keys {
		again.Do("GET", "/objects/"+key, nil).Fails(fault.NotFound)
		Equal(t, "the parent's object", parent.Do("GET", "/objects/"+key, nil).OK().Text(), "at "+key)
	}
}
