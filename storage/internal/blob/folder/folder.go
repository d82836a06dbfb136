// Package folder keeps objects as files in a local folder, with checksums.
package folder

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"log/slog"
	"os"
	"path"
	"path/filepath"
	"strings"
	"sync"

	"github.com/tenon-gateway/tenon/internal/fsync"
	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/storage/internal/blob"
)

const (
	objectsDir = "t"
	tempDir    = "tmp" // uploads in progress and tenants being purged, each named after its tenant

	// placeTries bounds the race with deletes, which remove the folders that they leave empty.
	placeTries = 100
)

// Store is a blob.Store in a folder that no other process writes to.
type Store struct {
	root *os.Root
	log  *slog.Logger

	// renaming is locked to remove a plain file, which a summed one may have replaced, and read-locked to
	// read a folder's names. A reader could otherwise come too early for one name and too late for the other.
	renaming [64]sync.RWMutex // by tenant
}

func (s *Store) renamingOf(tenant id.Tenant) *sync.RWMutex {
	return &s.renaming[crc32.ChecksumIEEE([]byte(tenant.String()))%uint32(len(s.renaming))]
}

var _ blob.Store = (*Store)(nil)

// Open creates dir if need be, and clears what unfinished uploads left in it. Damage that a read
// meets goes to log.
func Open(dir string, log *slog.Logger) (*Store, error) {
	root, err := open(filepath.Clean(dir))
	if err != nil {
		return nil, fmt.Errorf("open the object folder %s: %w", dir, err)
	}
	return &Store{root: root, log: log}, nil
}

func open(dir string) (*os.Root, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	root, err := os.OpenRoot(dir)
	if err != nil {
		return nil, err
	}
	err = errors.Join(
		root.RemoveAll(tempDir),
		root.Mkdir(tempDir, 0o700),
		root.MkdirAll(objectsDir, 0o700),
		root.MkdirAll(flagsDir, 0o700),
		fsync.FolderIn(root, "."),
		fsync.Folder(filepath.Dir(dir)),
	)
	if err != nil {
		root.Close()
		return nil, err
	}
	return root, nil
}

// Close releases the folder. Readers from Get stay usable.
func (s *Store) Close() error { return s.root.Close() }

// Put implements blob.Store.
func (s *Store) Put(ctx context.Context, tenant id.Tenant, key string, r io.Reader, size int64) (int64, error) {
	if err := blob.CheckObject(tenant, key); err != nil {
		return 0, err
	}
	body, temp, name := blob.NewBody(ctx, r, size), tempPath(tenant), objectPath(tenant, key)
	err := s.write(temp, tenant, key, body)
	if err == nil {
		err = s.place(temp, name)
	}
	if err == nil {
		err = s.removePlain(tenant, plainName(name))
	}
	if err != nil {
		_ = s.root.Remove(temp) // if this fails too, the next Open clears it
		if body.Failure() != nil {
			return 0, body.Failure()
		}
		return 0, blob.Unavailable(err, "store the object")
	}
	return body.Len(), nil
}

func tempPath(tenant id.Tenant) string { return tempDir + "/" + tenant.String() + "." + rand.Text() }

func (s *Store) write(name string, tenant id.Tenant, key string, body *blob.Body) error {
	f, err := s.root.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	if err = writeSummed(&steadyFile{File: f}, tenant, key, body); err == nil {
		err = f.Sync()
	}
	return errors.Join(err, f.Close())
}

// place gives a finished upload its name.
func (s *Store) place(temp, name string) error {
	err := s.root.Rename(temp, name)
	for try := 0; try < placeTries && (errors.Is(err, fs.ErrNotExist) || errors.Is(err, fs.ErrExist)); try++ {
		if _, err := s.root.Lstat(temp); err != nil {
			return err // the tenant was purged: make no folder for it
		}
		if err = s.root.MkdirAll(path.Dir(name), 0o700); err == nil {
			err = s.root.Rename(temp, name)
		}
	}
	if err != nil {
		return err
	}
	return s.syncParents(name)
}

// Sync makes durable what an unfinished put or delete of key has done.
func (s *Store) Sync(tenant id.Tenant, key string) error {
	return blob.Unavailable(s.syncParents(objectPath(tenant, key)), "sync the object")
}

// syncParents syncs every folder above name, since one that another upload has just made may not
// be on disk yet. A folder that has gone is covered by its parent.
func (s *Store) syncParents(name string) error {
	for dir := path.Dir(name); dir != "."; dir = path.Dir(dir) {
		if err := fsync.FolderIn(s.root, dir); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return nil
}

// removePlain removes an object's plain file, if it has one.
func (s *Store) removePlain(tenant id.Tenant, plain string) error {
	if _, err := s.root.Lstat(plain); err != nil {
		return ignoreMissing(err)
	}
	renaming := s.renamingOf(tenant)
	renaming.Lock()
	err := s.root.Remove(plain)
	renaming.Unlock()
	if err != nil {
		return ignoreMissing(err)
	}
	return s.syncParents(plain)
}

// Delete implements blob.Store.
func (s *Store) Delete(_ context.Context, tenant id.Tenant, key string) error {
	if err := blob.CheckObject(tenant, key); err != nil {
		return err
	}
	name := objectPath(tenant, key)
	// The plain file goes first, and for good: a crash must not leave it as the object again.
	err := s.removePlain(tenant, plainName(name))
	if err == nil {
		err = ignoreMissing(s.root.Remove(name))
	}
	if err != nil {
		return blob.Unavailable(err, "delete the object")
	}
	// Remove refuses a folder that is in use, which ends the climb.
	for dir, top := path.Dir(name), tenantPath(tenant); dir != top && s.root.Remove(dir) == nil; {
		dir = path.Dir(dir)
	}
	return blob.Unavailable(s.syncParents(name), "delete the object")
}

// Purge implements blob.Store.
func (s *Store) Purge(_ context.Context, tenant id.Tenant) error {
	if err := blob.CheckTenant(tenant); err != nil {
		return err
	}
	// One rename takes every object away, so that a crash leaves nothing half-deleted.
	err := s.root.Rename(tenantPath(tenant), tempPath(tenant))
	if err == nil || errors.Is(err, fs.ErrNotExist) {
		err = s.syncParents(tenantPath(tenant))
	}
	if err == nil {
		err = errors.Join(s.clear(tempDir, tenant), s.clear(flagsDir, tenant))
	}
	return blob.Unavailable(err, "remove the tenant's objects")
}

// clear removes what is named after a tenant in a folder.
func (s *Store) clear(folder string, tenant id.Tenant) error {
	dir, err := s.root.Open(folder)
	if err != nil {
		return err
	}
	defer dir.Close()
	names, err := dir.Readdirnames(-1)
	if err != nil {
		return err
	}
	for _, name := range names {
		if strings.HasPrefix(name, tenant.String()) {
			if err := s.root.RemoveAll(folder + "/" + name); err != nil {
				return err
			}
		}
	}
	return fsync.FolderIn(s.root, folder)
}
