package s3

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"

	"github.com/minio/minio-go/v7"

	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/storage/internal/blob"
)

// Purge implements blob.Store.
func (s *Store) Purge(ctx context.Context, tenant id.Tenant) error {
	if err := blob.CheckTenant(tenant); err != nil {
		return err
	}
	defer s.tenants.Delete(tenant)
	err := s.abortAll(ctx, tenantPrefix(tenant))
	if err == nil {
		err = s.removeAll(ctx, tenantPrefix(tenant))
	}
	return s.failure(err, "remove the tenant's objects")
}

// abortAll asks for unfinished uploads in three ways, since MinIO finds none by a prefix.
func (s *Store) abortAll(ctx context.Context, base string) error {
	if err := s.abortUploads(ctx, base, base); err != nil {
		return err
	}
	var failed error
	err := s.scan(ctx, base+noteMark, "", maxPage, func(note minio.ObjectInfo) bool {
		failed = s.abortNoted(ctx, base, note.Key)
		return failed == nil
	})
	if err != nil {
		return err
	} else if failed != nil {
		return failed
	}
	// Uploads from before there were notes may show in the whole bucket's list, if we may read that.
	if err := s.abortUploads(ctx, base, ""); !isRejection(err) {
		return err
	}
	return nil
}

func (s *Store) abortNoted(ctx context.Context, base, note string) error {
	body, _, _, err := s.core.GetObject(ctx, s.bucket, note, minio.GetObjectOptions{})
	if isMissing(err) {
		return nil
	} else if err != nil {
		return err
	}
	defer body.Close()
	name, err := io.ReadAll(io.LimitReader(body, maxName))
	if err != nil {
		return err
	}
	return s.abortUploads(ctx, base, string(name))
}

// abortUploads aborts those that the server lists for prefix, but none outside base.
func (s *Store) abortUploads(ctx context.Context, base, prefix string) error {
	for key, upload := "", ""; ; {
		page, err := s.core.ListMultipartUploads(ctx, s.bucket, prefix, key, upload, "", maxPage)
		if isUnsupported(err) || isMissing(err) || minio.ToErrorResponse(err).Code == minio.NoSuchUpload {
			return nil
		} else if err != nil {
			return err
		}
		for _, u := range page.Uploads {
			if strings.HasPrefix(u.Key, base) {
				if err := s.abort(ctx, u.Key, u.UploadID); err != nil {
					return err
				}
			}
		}
		if !page.IsTruncated {
			return nil
		}
		if page.NextKeyMarker == key && page.NextUploadIDMarker == upload {
			if prefix == "" {
				return nil
			}
			return errors.New("the server does not say where its list of uploads goes on") // the next try gets further
		}
		key, upload = page.NextKeyMarker, page.NextUploadIDMarker
	}
}

// removeAll believes only an empty listing. What bulk deletes leave, for whatever reason, it
// removes one by one: servers lack that operation in many ways, and minio hides some of the errors
// that they report for single names.
func (s *Store) removeAll(ctx context.Context, prefix string) error {
	for _, remove := range []func(context.Context, []string) error{s.removeInBulk, s.removeEach} {
		if count, err := s.eachPage(ctx, prefix, remove); count == 0 || err != nil {
			return err
		}
	}
	_, err := s.eachPage(ctx, prefix, func(ctx context.Context, names []string) error {
		if err := s.remove(ctx, names[0]); err != nil {
			return err
		}
		return fmt.Errorf("the server still lists %q after deleting it", names[0])
	})
	return err
}

// eachPage returns how many names it has passed to visit.
func (s *Store) eachPage(ctx context.Context, prefix string, visit func(context.Context, []string) error) (count int, failed error) {
	var page []string
	err := s.scan(ctx, prefix, "", maxPage, func(object minio.ObjectInfo) bool {
		count++
		if page = append(page, object.Key); len(page) == maxPage {
			failed, page = visit(ctx, page), nil
		}
		return failed == nil
	})
	if err == nil && len(page) > 0 {
		failed = visit(ctx, page)
	}
	if err != nil {
		return count, err
	}
	return count, failed
}

func (s *Store) removeInBulk(ctx context.Context, names []string) error {
	objects := make(chan minio.ObjectInfo, len(names))
	for _, name := range names {
		objects <- minio.ObjectInfo{Key: name}
	}
	close(objects)
	var left []string
	for failed := range s.core.RemoveObjects(ctx, s.bucket, objects, minio.RemoveObjectsOptions{}) {
		if slices.Contains(names, failed.ObjectName) {
			left = append(left, failed.ObjectName)
		}
	}
	return s.removeEach(ctx, left) // now, so that a purge that is cut short has made progress
}

// removeEach passes over an object that the server will not delete, so that the others go.
func (s *Store) removeEach(ctx context.Context, names []string) error {
	return inParallel(ctx, names, func(ctx context.Context, name string) error {
		if err := s.remove(ctx, name); !isRejection(err) {
			return err
		}
		return nil
	})
}

// isRejection tells a server that will not do something from one that cannot just now.
func isRejection(err error) bool {
	status := minio.ToErrorResponse(err).StatusCode
	return status/100 == 4 && status != http.StatusTooManyRequests && status != http.StatusRequestTimeout
}
