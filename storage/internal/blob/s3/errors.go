package s3

import (
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/minio/minio-go/v7"

	"github.com/tenon-gateway/tenon/storage/internal/blob"
)

func isMissing(err error) bool { return minio.ToErrorResponse(err).Code == minio.NoSuchKey }

// isEmptyOK knows a 200 with no error in its body. Some servers answer a DELETE so, and minio wants 204.
func isEmptyOK(err error) bool {
	reply := minio.ToErrorResponse(err)
	return reply.StatusCode == http.StatusOK && strings.HasPrefix(reply.Code, "200")
}

// isUnsupported knows the ways in which servers say that they lack an operation.
func isUnsupported(err error) bool {
	reply := minio.ToErrorResponse(err)
	switch reply.Code {
	case minio.NotImplemented, minio.MethodNotAllowed, "NotSupported", "UnsupportedOperation":
		return true
	}
	return reply.StatusCode == http.StatusNotImplemented || reply.StatusCode == http.StatusMethodNotAllowed
}

func isRefusal(reply minio.ErrorResponse) bool {
	switch reply.Code {
	case "ExpiredToken", "InvalidToken", "InvalidTokenId", "TokenRefreshRequired", // these come with status 400
		"XAdminUserNotFound": // versitygw's answer to an unknown access key
		return true
	}
	return reply.StatusCode == http.StatusForbidden || reply.StatusCode == http.StatusUnauthorized
}

// failure reports that the store could not do action, unless err is nil.
func (s *Store) failure(err error, action string) error {
	return blob.Unavailable(s.explain(err), action)
}

func (s *Store) readError(err error, key string) error {
	if isMissing(err) {
		return blob.NotFound(key)
	}
	return s.failure(err, "read the object")
}

// explain words a server's answer for the operator. It leaves out the server's own message, which
// may quote the request with its session token.
func (s *Store) explain(err error) error {
	reply, ok := errors.AsType[minio.ErrorResponse](err)
	server := "the S3 server at " + s.url
	switch {
	case !ok:
		return err
	case reply.Code == minio.NoSuchBucket:
		return fmt.Errorf("%s has no bucket %q: create it first", server, s.bucket)
	case reply.Code == "RequestTimeTooSkewed":
		return fmt.Errorf("%s refused the time of a request: set this machine's clock", server)
	case isRefusal(reply):
		return fmt.Errorf("%s refused the credentials from %s for bucket %q (%.60q): %s", server, s.keys.source, s.bucket, reply.Code, s.keys.advice)
	case reply.Code == minio.AuthorizationHeaderMalformed, reply.Code == minio.InvalidRegion, reply.StatusCode == http.StatusMovedPermanently:
		return fmt.Errorf("%s did not accept the region for bucket %q (%.60q): check --s3-region and the endpoint", server, s.bucket, reply.Code)
	case reply.StatusCode == 0: // minio's own complaint about an answer
		return err
	}
	return fmt.Errorf("%s answered %d for bucket %q (%.60q)", server, reply.StatusCode, s.bucket, reply.Code)
}
