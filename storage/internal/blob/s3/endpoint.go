package s3

import (
	"errors"
	"net/http"
	"net/url"
	"path"
	"strings"

	"github.com/minio/minio-go/v7/pkg/s3utils"
	"github.com/minio/minio-go/v7/pkg/signer"
)

var errWebPage = errors.New("it answered with a web page: give the address of the S3 API, not of a console")

// parseEndpoint returns a URL whose path is empty, or starts with a slash and ends without one.
func parseEndpoint(endpoint string) (*url.URL, error) {
	u, err := url.Parse(endpoint)
	if err == nil {
		u.Path = strings.TrimRight(u.Path, "/")
	}
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Host == "" || u.User != nil ||
		u.RawQuery != "" || u.Fragment != "" || u.Path != "" && path.Clean(u.Path) != u.Path {
		// The value is left out, since it may hold a password.
		return nil, errors.New("the S3 endpoint must be a URL with only a scheme, a host, a port and a plain path, such as https://s3.example.com")
	}
	return u, nil
}

// endpoint carries the client's requests to the server. minio knows only servers at the root of a
// host, so for one under a path each request is moved there and signed again.
type endpoint struct {
	*http.Transport
	path string
	keys *keyring
}

func (e endpoint) RoundTrip(req *http.Request) (*http.Response, error) {
	if e.path != "" {
		moved, err := e.move(req)
		if err != nil {
			if req.Body != nil {
				req.Body.Close()
			}
			return nil, err
		}
		req = moved
	}
	reply, err := e.Transport.RoundTrip(req)
	// minio reads any well-formed page as an empty listing, and would go on to "store" objects there.
	if err == nil && reply.StatusCode == http.StatusOK && strings.HasPrefix(reply.Header.Get("Content-Type"), "text/html") &&
		req.URL.Query().Has("list-type") {
		reply.Body.Close()
		return nil, errWebPage
	}
	return reply, err
}

// move relies on no body being signed in chunks, whose signatures would follow from the old one.
func (e endpoint) move(req *http.Request) (*http.Request, error) {
	// The header holds "Credential=KEY/DATE/REGION/s3/aws4_request".
	scope, _, _ := strings.Cut(req.Header.Get("Authorization"), "/s3/aws4_request")
	region := path.Base(scope)
	value, err := e.keys.Retrieve()
	if err != nil {
		return nil, err
	}
	moved := req.Clone(req.Context())
	moved.URL.Path = e.path + req.URL.Path
	moved.URL.RawPath = s3utils.EncodePath(moved.URL.Path)
	moved.Header.Del("X-Amz-Security-Token")
	moved.Header.Del("Cookie") // a load balancer's, which may not reach the server as it was signed
	moved = signer.SignV4(*moved, value.AccessKeyID, value.SecretAccessKey, value.SessionToken, region)
	if cookies, ok := req.Header["Cookie"]; ok {
		moved.Header["Cookie"] = cookies
	}
	return moved, nil
}
