package s3

import (
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/minio/minio-go/v7"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/testenv/s3test"
)

func start(t *testing.T) Config {
	s := s3test.Start(t)
	return Config{Endpoint: s.Endpoint, Bucket: s.Bucket, AccessKey: s.AccessKey, SecretKey: s.SecretKey}
}

func TestOpenSaysWhatIsWrong(t *testing.T) {
	good := start(t)
	hangsUp := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }))
	defer hangsUp.Close()
	console := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, "<html></html>") }))
	defer console.Close()
	for _, c := range []struct {
		change func(*Config)
		want   string
	}{
		{func(c *Config) { c.SecretKey = "wrong" }, "refused the credentials"},
		{func(c *Config) { c.AccessKey = "wrong" }, "refused the credentials"},
		{func(c *Config) { c.SecretKey = "" }, "needs both"},
		{func(c *Config) { c.Bucket = "absent" }, `has no bucket "absent"`},
		{func(c *Config) { c.Bucket = "a/b" }, "not an S3 bucket name"},
		{func(c *Config) { c.Region = "elsewhere" }, "region"},
		{func(c *Config) { c.Endpoint = hangsUp.URL }, "cannot reach"},
		{func(c *Config) { c.Endpoint = strings.TrimPrefix(c.Endpoint, "http://") }, "must be a URL"},
		{func(c *Config) { c.Endpoint += "/a/../b" }, "must be a URL"},
		{func(c *Config) { c.Endpoint += "/a?b" }, "must be a URL"},
		{func(c *Config) { c.Endpoint += "/" + c.Bucket }, "must not include the bucket"},
		{func(c *Config) { c.Endpoint = console.URL }, "web page"},
	} {
		config := good
		c.change(&config)
		_, err := Open(t.Context(), config)
		if err == nil || !strings.Contains(err.Error(), c.want) || strings.Contains(err.Error(), "\n") || strings.Contains(err.Error(), good.SecretKey) {
			t.Errorf("got %v, want one line with %q", err, c.want)
		}
	}
}

func TestOutage(t *testing.T) {
	config := start(t)
	target, err := url.Parse(config.Endpoint)
	if err != nil {
		t.Fatal(err)
	}
	var (
		downUntil atomic.Int64
		refused   atomic.Int32
	)
	forward := httputil.NewSingleHostReverseProxy(target)
	proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if time.Now().UnixMilli() < downUntil.Load() {
			refused.Add(1)
			w.WriteHeader(http.StatusServiceUnavailable)
			return
		}
		forward.ServeHTTP(w, r)
	}))
	defer proxy.Close()
	config.Endpoint = proxy.URL
	ctx := t.Context()
	s, err := Open(ctx, config)
	if err != nil {
		t.Fatal(err)
	}
	defer s.Close()

	downUntil.Store(time.Now().Add(2 * time.Second).UnixMilli())
	once := io.MultiReader(strings.NewReader("kept")) // cannot be rewound
	if _, err := s.Put(ctx, tenant, "k", once, -1); err != nil || refused.Load() == 0 {
		t.Fatalf("Put during a short outage: %v, after %d refusals", err, refused.Load())
	}

	defer func(pause time.Duration) { minio.DefaultRetryCap = pause }(minio.DefaultRetryCap)
	minio.DefaultRetryCap = time.Millisecond
	downUntil.Store(time.Now().Add(time.Hour).UnixMilli())
	_, putErr := s.Put(ctx, tenant, "k", strings.NewReader("lost"), -1)
	_, _, getErr := s.Get(ctx, tenant, "k", 0, -1)
	_, statErr := s.Stat(ctx, tenant, "k")
	_, listErr := s.List(ctx, tenant, "", "", 1)
	for i, err := range []error{putErr, getErr, statErr, listErr, s.Delete(ctx, tenant, "k"), s.Purge(ctx, tenant)} {
		if !errors.Is(err, fault.Unavailable) || strings.Contains(fault.From(err).Message, "127.0.0.1") {
			t.Errorf("call %d during a long outage: %v", i, err)
		}
	}

	downUntil.Store(0)
	r, _, err := s.Get(ctx, tenant, "k", 0, -1)
	if err != nil {
		t.Fatal(err)
	}
	defer r.Close()
	if got, err := io.ReadAll(r); err != nil || string(got) != "kept" {
		t.Errorf("after the outage: %q, %v", got, err)
	}
}
