package storage

import (
	"context"

	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/storage/internal/blob/folder"
)

// verifyObjects reads every object of the folder, and none in S3 or JetStream. checked includes the
// damaged ones, and the unsummed ones: those that were stored without checksums, under format 1.
func (s *Store) verifyObjects(ctx context.Context, damaged func(file string, tenant id.Tenant, key string)) (checked, unsummed int, err error) {
	if local, ok := s.blobs.(*folder.Store); ok {
		return local.Verify(ctx, damaged)
	}
	return 0, 0, nil
}
