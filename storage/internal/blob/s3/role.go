package s3

import (
	"context"
	"errors"
	"net"
	"net/http"
	"net/url"
	"os"
	"strings"
	"time"

	"github.com/minio/minio-go/v7/pkg/credentials"
)

const (
	roleTimeout = 5 * time.Second
	rolePause   = 30 * time.Second // between tries to renew credentials that still work
)

// dialRole makes every connection to a source of roles. Tests confine it to their mock.
var dialRole = new(net.Dialer).DialContext

// role gets the temporary credentials of an EC2 instance, an ECS task or an EKS pod. Nothing else
// in this package talks to any server but S3.
type role struct {
	iam   credentials.IAM
	now   func() time.Time
	last  credentials.Value
	tried time.Time
}

func newRole() *role {
	r := &role{now: time.Now}
	r.iam.CurrentTime = func() time.Time { return r.now() }
	r.iam.Client = &http.Client{
		Transport: &http.Transport{DialContext: dialRole, DisableKeepAlives: true, Proxy: func(req *http.Request) (*url.URL, error) {
			if req.URL.Scheme != "https" { // a proxy would see the credentials, or answer with its own machine's
				return nil, nil
			}
			return http.ProxyFromEnvironment(req)
		}},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	// minio picks the service by these variables, but has one field for the address of whichever it picks.
	switch {
	case os.Getenv("AWS_WEB_IDENTITY_TOKEN_FILE") != "":
		r.iam.Endpoint = os.Getenv("AWS_ENDPOINT_URL_STS")
	case os.Getenv("AWS_CONTAINER_CREDENTIALS_RELATIVE_URI")+os.Getenv("AWS_CONTAINER_CREDENTIALS_FULL_URI") == "":
		r.iam.Endpoint = strings.TrimRight(os.Getenv("AWS_EC2_METADATA_SERVICE_ENDPOINT"), "/")
	}
	return r
}

// fetch renews the credentials once most of their life has passed. If that fails, they serve
// until they really expire.
func (r *role) fetch() (credentials.Value, error) {
	works := r.now().Before(r.last.Expiration)
	if works && (!r.iam.IsExpired() || r.now().Sub(r.tried) < rolePause) {
		return r.last, nil
	}
	ctx, cancel := context.WithTimeout(context.Background(), roleTimeout)
	defer cancel()
	value, err := r.iam.RetrieveWithCredContext(&credentials.CredContext{Context: ctx})
	r.tried = r.now()
	if err == nil && (value.AccessKeyID == "" || value.SecretAccessKey == "") {
		err = errors.New("the answer holds no keys")
	}
	if err == nil {
		r.last = value
	} else if !works {
		return credentials.Value{}, err
	}
	return r.last, nil
}
