package cluster_test

import (
	"maps"
	"net/http"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/tenon-gateway/tenon/internal/hybrid"
	"github.com/tenon-gateway/tenon/internal/keyfile"
	"github.com/tenon-gateway/tenon/internal/testenv/s3test"
	"github.com/tenon-gateway/tenon/runtime"
	. "github.com/tenon-gateway/tenon/runtime/internal/integration/harness"
)

func otherSettingsCannotJoin(t *testing.T, running runtime.Config) {
	otherKey := filepath.Join(t.TempDir(), "secrets.key")
	Check(t, keyfile.WriteHybrid(otherKey, hybrid.GenerateKey()))
	c := running
	c.Limits = maps.Clone(c.Limits)
	c.Limits["max-value"], c.Limits["max-input"], c.Limits["disk-reserve"] = "1MiB", "4096KiB", "1MiB"
	c.InvocationRetention, c.PurgeGrace = "transient", new(time.Hour)
	refusesToOpen(t, c, "cannot join the cluster: --invocation-retention is transient here and operational in the cluster; "+
		"--max-value is 1MiB here and 2MiB in the cluster; --purge-grace is 1h0m0s here and 720h0m0s in the cluster, where")
	running.SecretsKeyFile = otherKey
	refusesToOpen(t, running, "--secrets-key is the key with the ID")
}

func TestAClusterStaysWithItsObjects(t *testing.T) {
	t.Parallel()
	s := s3test.Start(t)
	bucket := &runtime.S3Config{Endpoint: s.Endpoint, Bucket: s.Bucket, AccessKey: s.AccessKey, SecretKey: s.SecretKey}
	urls := startNATS(t)
	g := StartCluster(t, 1, func(c *Config) { c.Cluster, c.S3 = &runtime.ClusterConfig{NATSURL: urls}, bucket })[0]
	a := g.SignUp()
	a.Do("PUT", "/objects/gone", "1").Want(http.StatusNoContent)
	a.Do("DELETE", "/objects/gone", nil).Want(http.StatusNoContent)
	a.Do("PUT", "/objects/o", "content").Want(http.StatusNoContent)
	g.Stop()

	elsewhere := g.Config.Config
	elsewhere.S3 = nil
	refusesToOpen(t, elsewhere, `--s3-bucket is not set here and `+s.Bucket+` in the cluster; `+
		`--s3-endpoint is not set here and `+s.Endpoint+` in the cluster, and the object "o" of tenant`)

	// After a full stop a limit may change, and so may the way to the same objects.
	bucket.Endpoint = strings.Replace(s.Endpoint, "127.0.0.1", "localhost", 1)
	g.Restart(Limit("max-value", "1KiB"))
	AwaitBalance(g)
	Equal(t, "the object", a.Do("GET", "/objects/o", nil).OK().Text(), "content")
	a.Do("PUT", "/kv/k", noise(2<<10)).Want(http.StatusRequestEntityTooLarge)

	g.Restart(func(c *Config) { c.S3, c.Cluster.AcceptMissingObjects = nil, true })
	AwaitBalance(g)
	a.Do("GET", "/objects/o", nil).Want(http.StatusNotFound)
}
