package folder

import (
	"context"
	"errors"
	"io/fs"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/storage/internal/blob"
)

// Verify reads every object, and calls damaged for each that is. Of the checked objects, unsummed
// are in plain files, of which it can tell only that they can be read.
func (s *Store) Verify(ctx context.Context, damaged func(file string, tenant id.Tenant, key string)) (checked, unsummed int, err error) {
	folders, err := fs.ReadDir(s.root.FS(), objectsDir)
	if err != nil {
		return 0, 0, err
	}
	for _, folder := range folders {
		tenant, err := id.ParseTenant(folder.Name())
		if err != nil || tenant.IsZero() {
			continue
		}
		err = blob.Each(ctx, s, tenant, func(o blob.Info) error {
			_, name, _ := find(s.root.Lstat, objectPath(tenant, o.Key)) // check reports what is wrong
			switch err := s.check(ctx, tenant, o.Key); {
			case errors.Is(err, fault.NotFound):
				return nil
			case errors.Is(err, blob.ErrDamaged):
				damaged(s.fullPath(name), tenant, o.Key)
			case err != nil:
				return err
			}
			if checked++; !isSummed(name) {
				unsummed++
			}
			return nil
		})
		if err != nil {
			return checked, unsummed, err
		}
	}
	return checked, unsummed, nil
}

func (s *Store) check(ctx context.Context, tenant id.Tenant, key string) error {
	o, err := s.openObject(tenant, key)
	if err != nil {
		return err
	}
	defer o.file.Close()
	return o.reader(0, o.info.Size).Check(ctx)
}
