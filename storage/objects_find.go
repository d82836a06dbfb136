package storage

import (
	"context"
	"errors"
	"fmt"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/id"
)

// maxMisses ends a search for any one object.
const maxMisses = 1000

// FindObjects checks that a cluster's objects are where this store would look for them. It fails if it
// finds none of them or, if all is set, unless it finds each at its size.
func (s *Store) FindObjects(ctx context.Context, rootOf func(id.Tenant) (id.Tenant, error), all bool) error {
	var (
		missing error
		misses  int
		enough  = errors.New("the answer is known")
	)
	err := s.eachTenantAt(nil, func(t *Tenant) error {
		if root, err := rootOf(t.id); err != nil || root.IsZero() || ShardOfTree(root) != t.shard { // left by a purged tenant
			return err
		}
		return t.Table(objectName).Each("", func(r Record) error {
			info, err := t.blobs().Stat(ctx, t.id, r.Key)
			switch {
			case err != nil && !errors.Is(err, fault.NotFound):
				return fmt.Errorf("the objects cannot be looked for: %w", err)
			case err == nil && !all:
				missing = nil
				return enough
			case err == nil && int64(len(r.Key))+info.Size == entry{value: r.Value}.number():
				return nil
			}
			missing = fmt.Errorf("the object %.100q of tenant %s is not there", r.Key, t.id)
			if misses++; all || misses == maxMisses {
				return enough
			}
			return nil
		})
	})
	if err != nil && !errors.Is(err, enough) {
		return err
	}
	return missing
}
