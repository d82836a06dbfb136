package runtime

import (
	"cmp"
	"context"
	"fmt"
	"net/url"
	"path/filepath"
	"strings"

	"github.com/tenon-gateway/tenon/internal/keyfile"
	"github.com/tenon-gateway/tenon/runtime/internal/audit"
	"github.com/tenon-gateway/tenon/runtime/internal/cluster"
	"github.com/tenon-gateway/tenon/runtime/internal/tenants"
	"github.com/tenon-gateway/tenon/storage"
)

const notSet = "not set"

// sharedSettings returns what a cluster's members must have alike: the limits that tenants meet, where
// objects are, the key of secrets, and how long data is kept.
func (c Config) sharedSettings(identity tenants.Config, store *storage.Store, registry *tenants.Registry) (s cluster.Settings, err error) {
	if _, err := audit.ParseRetention(c.InvocationRetention); err != nil { // a bad value must not become the cluster's
		return s, fmt.Errorf("--invocation-retention: %w", err)
	}
	key, err := keyfile.ReadHybrid(cmp.Or(c.SecretsKeyFile, filepath.Join(c.DataDir, keyfile.SecretsFile)))
	if err != nil {
		return s, fmt.Errorf("--secrets-key: %w", err)
	}
	s3 := cmp.Or(c.S3, new(S3Config))
	s.Values = identity.Limits.Shared()
	s.Values["s3-endpoint"] = cmp.Or(plainEndpoint(s3.Endpoint), notSet)
	s.Values["s3-bucket"] = cmp.Or(s3.Bucket, notSet)
	s.Values["s3-region"] = cmp.Or(s3.Region, notSet)
	s.Values["secrets-key"] = "the key with the ID " + key.Public().Kid()
	s.Values["purge-grace"] = identity.PurgeGrace.String()
	s.Values["invocation-retention"] = cmp.Or(c.InvocationRetention, "operational")
	s.Place = []string{"s3-endpoint", "s3-bucket"}
	s.FindObjects = func(ctx context.Context, all bool) error {
		if c.Cluster.AcceptMissingObjects {
			return nil
		}
		return store.FindObjects(ctx, registry.RootOf, all)
	}
	return s, nil
}

// plainEndpoint gives the spellings of one URL one form, with nothing in it that could be a secret.
func plainEndpoint(endpoint string) string {
	u, err := url.Parse(endpoint)
	if err != nil || u.Host == "" {
		return ""
	}
	usualPort := map[string]string{"http": ":80", "https": ":443"}[u.Scheme]
	return u.Scheme + "://" + strings.TrimSuffix(strings.ToLower(u.Host), usualPort) + strings.TrimRight(u.EscapedPath(), "/")
}
