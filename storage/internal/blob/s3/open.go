// Package s3 keeps objects in a bucket of an S3 server.
package s3

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"
	"github.com/minio/minio-go/v7/pkg/s3utils"

	"github.com/tenon-gateway/tenon/storage/internal/blob"
)

const (
	attempts      = 16 // up to a second apart, so about six seconds in all
	probeAttempts = 3
	probeTimeout  = 15 * time.Second
)

// Config says which bucket to use.
type Config struct {
	Endpoint  string // http:// or https://, a host, and perhaps a path
	Bucket    string
	Region    string // if empty, the server is asked
	AccessKey string
	SecretKey string
	Credentials
}

// Store is a blob.Store in a bucket.
type Store struct {
	core      *minio.Core
	transport *http.Transport
	keys      *keyring
	url       string
	bucket    string

	spelling atomic.Int32 // what the server does to names, once that is known
	tenants  sync.Map     // of id.Tenant to *tenantNames
}

var _ blob.Store = (*Store)(nil)

// Open checks that the bucket exists and that the credentials can list it.
func Open(ctx context.Context, c Config) (*Store, error) {
	u, err := parseEndpoint(c.Endpoint)
	if err != nil {
		return nil, err
	}
	if err := s3utils.CheckValidBucketName(c.Bucket); err != nil {
		return nil, fmt.Errorf("%q is not an S3 bucket name: %w", c.Bucket, err)
	}
	s := &Store{url: c.Endpoint, bucket: c.Bucket}
	if s.keys, err = newKeyring(c); err != nil {
		return nil, err
	}
	if _, err := s.keys.Retrieve(); err != nil {
		return nil, err
	}
	if s.transport, err = minio.DefaultTransport(u.Scheme == "https"); err != nil {
		return nil, fmt.Errorf("set up the S3 client: %w", err)
	}
	connect := func(region string, attempts int) (err error) {
		opts := minio.Options{
			Creds:      credentials.New(s.keys),
			Secure:     u.Scheme == "https",
			Region:     region,
			Transport:  endpoint{s.transport, u.Path, s.keys},
			MaxRetries: attempts,
		}
		if u.Path != "" {
			opts.BucketLookup = minio.BucketLookupPath
		}
		s.core, err = minio.NewCore(u.Host, &opts)
		return err
	}
	if err := s.probe(ctx, c.Region, connect); err != nil {
		s.Close()
		switch {
		case isMissing(err): // the server took the bucket's name for an object's
			return nil, fmt.Errorf("the S3 server at %s did not list bucket %q: check the endpoint's path, which must not include the bucket", s.url, s.bucket)
		case minio.ToErrorResponse(err).StatusCode != 0:
			return nil, s.explain(err)
		}
		return nil, fmt.Errorf("cannot reach an S3 server at %s: %w", s.url, err)
	}
	return s, nil
}

// Close drops idle connections.
func (s *Store) Close() error {
	s.transport.CloseIdleConnections()
	return nil
}

// probe lists rather than asking whether the bucket exists, whose refusals carry no reason. It also
// settles the region, since the client does not retry its own look-up.
func (s *Store) probe(ctx context.Context, region string, connect func(region string, attempts int) error) error {
	ctx, cancel := context.WithTimeout(ctx, probeTimeout)
	defer cancel()
	if err := connect(region, probeAttempts); err != nil {
		return err
	}
	list := func() error { return s.scan(ctx, "t/", "", 1, func(minio.ObjectInfo) bool { return false }) }
	err := list()
	if err == nil {
		region, err = s.core.GetBucketLocation(ctx, s.bucket)
	} else if region == "" && !errors.Is(err, errWebPage) {
		// Not every server can tell its region, and those that cannot seldom care.
		region = "us-east-1"
		if connect(region, 1) == nil {
			if again := list(); again == nil || isUnsupported(err) || errors.Is(again, errWebPage) {
				err = again
			}
		}
	}
	if err != nil {
		return err
	}
	_, _ = s.learnSpelling(ctx) // a bucket that takes no writes just now can still be read
	return connect(region, attempts)
}
