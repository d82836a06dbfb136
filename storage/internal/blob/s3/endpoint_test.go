package s3

import (
	"crypto/hmac"
	"crypto/sha256"
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"
	"github.com/minio/minio-go/v7/pkg/signer"
)

var authorization = regexp.MustCompile(`Credential=[^/]+/(.+), SignedHeaders=(.+), Signature=(.+)`)

// isSigned checks a request as it arrived against Signature Version 4, without minio.
func isSigned(r *http.Request, secret string) bool {
	parts := authorization.FindStringSubmatch(r.Header.Get("Authorization"))
	if parts == nil {
		return false
	}
	path, query, _ := strings.Cut(r.RequestURI, "?")
	canonical := r.Method + "\n" + path + "\n" + query + "\n"
	for name := range strings.SplitSeq(parts[2], ";") {
		value := r.Header.Get(name)
		if name == "host" {
			value = r.Host
		}
		canonical += name + ":" + value + "\n"
	}
	canonical += "\n" + parts[2] + "\n" + r.Header.Get("X-Amz-Content-Sha256")
	key := []byte("AWS4" + secret)
	for _, text := range append(strings.Split(parts[1], "/"),
		fmt.Sprintf("AWS4-HMAC-SHA256\n%s\n%s\n%x", r.Header.Get("X-Amz-Date"), parts[1], sha256.Sum256([]byte(canonical)))) {
		mac := hmac.New(sha256.New, key)
		mac.Write([]byte(text))
		key = mac.Sum(nil)
	}
	return fmt.Sprintf("%x", key) == parts[3]
}

func TestAnEndpointWithAPath(t *testing.T) {
	direct := start(t)
	config := behind(t, direct, func(w http.ResponseWriter, r *http.Request, server http.Handler) {
		path, ok := strings.CutPrefix(r.URL.Path, "/storage/v 1/s3")
		if !ok || !isSigned(r, "outer") || r.Header.Get("X-Amz-Security-Token") != "token" ||
			!strings.Contains(r.Header.Get("Authorization"), "/us-east-1/s3/") {
			refuse(w, http.StatusForbidden, "SignatureDoesNotMatch")
			return
		}
		r.URL.Path, r.URL.RawPath = path, strings.TrimPrefix(r.URL.RawPath, "/storage/v%201/s3")
		r.Header.Del("X-Amz-Security-Token")
		server.ServeHTTP(w, signer.SignV4(*r, direct.AccessKey, direct.SecretKey, "", "us-east-1"))
	})
	config.Endpoint, config.SecretKey, config.SessionToken = config.Endpoint+"/storage/v%201/s3/", "outer", "token"
	s := open(t, config)
	want := map[string]string{decomposed: strings.Repeat("x", partSize+1), "a": "small", "b +%?&=/c": ""}
	for key, body := range want {
		put(t, s, key, body)
	}
	check(t, s, want)
	must(t, s.Purge(t.Context(), tenant))
	if left := names(t, s); left != nil {
		t.Errorf("Purge left %q", left)
	}
}

// A real server sits at the root, so here its bucket plays the endpoint's path.
func TestARealServerAcceptsTheSignatureOfAMovedRequest(t *testing.T) {
	config := start(t)
	s := open(t, config)
	moved, err := minio.New(strings.TrimPrefix(config.Endpoint, "http://"), &minio.Options{
		Creds: credentials.New(s.keys), Region: "us-east-1", Transport: endpoint{s.transport, "/" + config.Bucket, s.keys}})
	must(t, err)
	const name = "a b+" + decomposed + "!"
	_, err = moved.PutObject(t.Context(), "inner", name, strings.NewReader("x"), 1, minio.PutObjectOptions{DisableContentSha256: true})
	must(t, err)
	if there, err := s.exists(t.Context(), "inner/"+name); !there {
		t.Errorf("the object is missing: %v", err)
	}
}
