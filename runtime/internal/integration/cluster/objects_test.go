package cluster_test

import (
	"errors"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/testenv/s3test"
	"github.com/tenon-gateway/tenon/runtime"
	. "github.com/tenon-gateway/tenon/runtime/internal/integration/harness"
	"github.com/tenon-gateway/tenon/sdk/client"
	"github.com/tenon-gateway/tenon/storage"
)

// dyingLog commits nothing from the count of the object "cut" on, as if its member had died there.
type dyingLog struct {
	storage.Log
	armed *atomic.Bool // shared by the members, so that only one dies
	dead  bool
}

func (l *dyingLog) Append(writes []storage.Write) error {
	counts := slices.ContainsFunc(writes, func(w storage.Write) bool { return strings.HasSuffix(w.Key, ":object:cut") })
	if l.dead = l.dead || counts && l.armed.Swap(false); l.dead {
		return errors.Join(storage.ErrCluster, errors.New("the member has died"))
	}
	return l.Log.Append(writes)
}

// storedBytes asks the tenant's owner, whichever member that is.
func storedBytes(a *Tenant) int64 {
	var usage client.Usage
	a.Do("GET", "/usage", nil).Into(&usage)
	return usage.StoredBytes
}

// cutAPut returns a tenant whose member has died in replacing an object of 3 bytes with one of 1 MiB.
func cutAPut(t *testing.T, options ...Option) (a *Tenant, before int64) {
	var armed atomic.Bool
	members := StartCluster(t, 3, append(options, Quietly, func(c *Config) {
		c.WrapLog = func(next storage.Log) storage.Log { return &dyingLog{Log: next, armed: &armed} }
	})...)
	a = members[0].SignUp()
	a.Do("PUT", "/objects/cut", "old").Want(http.StatusNoContent)
	before = storedBytes(a)
	owner := slices.IndexFunc(members, func(g *Gateway) bool { return g.Owns(a) })
	armed.Store(true)
	a.Do("PUT", "/objects/cut", make([]byte, 1<<20)).Fails(fault.Unavailable)
	members[owner].Stop()
	a = a.At(members[(owner+1)%len(members)])
	Eventually(t, "another member serves the tenant", func() bool { return a.Do("GET", "/objects/cut", nil).Status == http.StatusOK })
	return a, before
}

func TestTheNextOwnerReclaimsAnUploadsChunks(t *testing.T) {
	t.Parallel()
	a, before := cutAPut(t)
	Eventually(t, "only the old object's chunk is left", func() bool {
		stream, err := a.G.Member.JetStream().Stream(t.Context(), "tenon-objects")
		if err != nil {
			return false
		}
		info, err := stream.Info(t.Context(), jetstream.WithSubjectFilter("tenon.objects."+a.ID.String()+".>"))
		return err == nil && len(info.State.Subjects) == 1
	})
	Equal(t, "the object", a.Do("GET", "/objects/cut", nil).OK().Text(), "old")
	Equal(t, "stored bytes", storedBytes(a), before)
}

func TestTheNextOwnerCountsAWriteToS3(t *testing.T) {
	t.Parallel()
	s := s3test.Start(t)
	a, before := cutAPut(t, func(c *Config) {
		c.S3 = &runtime.S3Config{Endpoint: s.Endpoint, Bucket: s.Bucket, AccessKey: s.AccessKey, SecretKey: s.SecretKey}
	})
	Eventually(t, "the new object is counted", func() bool { return storedBytes(a) == before-3+1<<20 })
}
