package s3

import (
	"bytes"
	"context"
	"crypto/md5"
	"crypto/rand"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"time"

	"github.com/minio/minio-go/v7"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/storage/internal/blob"
)

const (
	partSize     = 8 << 20 // what one upload holds in memory
	maxParts     = 10_000  // S3's limit
	abortTimeout = 10 * time.Second
	noteMark     = ownMark + "u"
)

var errTooManyParts = fault.TooLarge.Errorf("an object in S3 may have %d MiB at most", maxParts*partSize>>20)

// Put implements blob.Store. Each part is read whole before it is sent, so that a request can be
// repeated and a body that fails never reaches the server as an object.
func (s *Store) Put(ctx context.Context, tenant id.Tenant, key string, r io.Reader, size int64) (int64, error) {
	if err := blob.CheckObject(tenant, key); err != nil {
		return 0, err
	}
	body := blob.NewBody(ctx, r, size)
	part, err := readPart(body, nil)
	if err == nil {
		err = s.write(ctx, tenant, key, func(name string) error {
			if len(part) < partSize {
				return s.putWhole(ctx, name, part)
			}
			return s.putParts(ctx, tenant, name, part, body)
		})
	}
	switch {
	case err == nil:
		return body.Len(), nil
	case body.Failure() != nil, errors.Is(err, fault.TooLarge):
		return 0, err
	}
	return 0, s.failure(err, "store the object")
}

// readPart reuses buf, and grows it only as bytes arrive. A short part is the last.
func readPart(body *blob.Body, buf []byte) ([]byte, error) {
	for buf = buf[:0]; len(buf) < partSize; {
		if len(buf) == cap(buf) {
			buf = slices.Grow(buf, min(max(len(buf), 4096), partSize-len(buf)))
		}
		n, err := body.Read(buf[len(buf):min(cap(buf), partSize)])
		buf = buf[:len(buf)+n]
		if err != nil {
			break
		}
	}
	return buf, body.Failure()
}

// checksum is for the signed Content-MD5 header, by which every S3 server detects a damaged body.
func checksum(part []byte) string {
	sum := md5.Sum(part)
	return base64.StdEncoding.EncodeToString(sum[:])
}

// putWhole repeats a request that meets a conflict. Names never clash, but a server that keeps
// objects as files reports one when a delete removes a folder that it has just made.
func (s *Store) putWhole(ctx context.Context, name string, data []byte) (err error) {
	for range attempts {
		_, err = s.core.PutObject(ctx, s.bucket, name, bytes.NewReader(data), int64(len(data)), checksum(data), "",
			minio.PutObjectOptions{DisableContentSha256: true})
		if minio.ToErrorResponse(err).StatusCode != http.StatusConflict {
			break
		}
	}
	return err
}

// putParts keeps a note of the name in the bucket while its upload may be unfinished, since some
// servers find an upload only by its exact name.
func (s *Store) putParts(ctx context.Context, tenant id.Tenant, name string, part []byte, body *blob.Body) (err error) {
	note := tenantPrefix(tenant) + noteMark + rand.Text()
	if err := s.putWhole(ctx, note, []byte(name)); err != nil {
		return err
	}
	upload, err := s.core.NewMultipartUpload(ctx, s.bucket, name, minio.PutObjectOptions{})
	if err != nil {
		return err // the server may have begun one all the same
	}
	defer func() {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), abortTimeout)
		defer cancel()
		if err == nil || s.abort(ctx, name, upload) == nil {
			_ = s.remove(ctx, note) // what stays is never listed, and Purge removes it
		}
	}()
	var parts []minio.CompletePart
	for len(part) > 0 {
		if len(parts) == maxParts {
			return errTooManyParts
		}
		sent, err := s.core.PutObjectPart(ctx, s.bucket, name, upload, len(parts)+1, bytes.NewReader(part), int64(len(part)),
			minio.PutObjectPartOptions{Md5Base64: checksum(part), DisableContentSha256: true})
		if err != nil {
			return err
		}
		parts = append(parts, minio.CompletePart{PartNumber: len(parts) + 1, ETag: sent.ETag})
		if part, err = readPart(body, part); err != nil {
			return err
		}
	}
	_, err = s.core.CompleteMultipartUpload(ctx, s.bucket, name, upload, parts, minio.PutObjectOptions{})
	if err != nil && s.isMadeOf(ctx, name, parts) {
		return nil // the reply was lost, and the repeated request found no upload
	}
	return err
}

// isMadeOf knows an object by the ETag that S3 gives one of several parts.
func (s *Store) isMadeOf(ctx context.Context, name string, parts []minio.CompletePart) bool {
	whole := md5.New()
	for _, part := range parts {
		sum, err := hex.DecodeString(part.ETag)
		if err != nil {
			return false
		}
		whole.Write(sum)
	}
	object, err := s.core.StatObject(ctx, s.bucket, name, minio.StatObjectOptions{})
	return err == nil && object.ETag == fmt.Sprintf("%x-%d", whole.Sum(nil), len(parts))
}

// abort succeeds if the upload is gone.
func (s *Store) abort(ctx context.Context, name, upload string) error {
	err := s.core.AbortMultipartUpload(ctx, s.bucket, name, upload)
	if isEmptyOK(err) || minio.ToErrorResponse(err).Code == minio.NoSuchUpload {
		return nil
	}
	return err
}
