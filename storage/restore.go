package storage

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"

	"github.com/tenon-gateway/tenon/internal/archive"
	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/fsync"
	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/internal/limits"
	"github.com/tenon-gateway/tenon/storage/internal/blob"
	"github.com/tenon-gateway/tenon/storage/internal/migrations"
)

const (
	// maxStoredValue is more than any setting of the limits lets a value have.
	maxStoredValue = 65 * limits.MiB
	maxKeyFile     = 1 << 20
	// maxStoredKey is Badger's limit.
	maxStoredKey = 65000
	// recountKey is in the table "restore" until the objects have been counted again.
	recountKey = "recount"
)

// Restore fills dir, which must be empty or missing, from a backup. If it fails, dir is as it was.
// If the process dies, dir is one that Open refuses.
func Restore(ctx context.Context, dir string, from io.Reader) (err error) {
	present, err := os.ReadDir(dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	for _, e := range present {
		if e.Name() != "lost+found" { // which a new volume has
			return fmt.Errorf("%s is not empty: it has %q; move the whole directory aside, or restore into another", dir, e.Name())
		}
	}
	var made []string // to remove after a failure, in this order
	for d := filepath.Clean(dir); ; d = filepath.Dir(d) {
		if _, err := os.Lstat(d); !errors.Is(err, fs.ErrNotExist) || d == filepath.Dir(d) {
			break
		}
		made = append(made, d)
	}
	defer func() {
		for i := 0; err != nil && i < len(made); i++ {
			_ = os.Remove(made[i])
		}
	}()
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	if err := migrations.Block(dir, "unfinished restore"); err != nil {
		return err
	}
	if err := restoreInto(ctx, dir, from); err != nil {
		migrations.Unblock(dir)
		return err
	}
	return handBack(dir)
}

// restoreInto works in a folder inside dir, which may be a mount point, and then moves the result up.
func restoreInto(ctx context.Context, dir string, from io.Reader) (err error) {
	work := filepath.Join(dir, "restoring")
	moved := []string{work}
	defer func() {
		for i := 0; err != nil && i < len(moved); i++ {
			_ = os.RemoveAll(moved[i])
		}
	}()
	if err := migrations.Run(work); err != nil {
		return err
	}
	s, err := OpenStopped(work, nil)
	if err != nil {
		return err
	}
	r := restorer{store: s, batch: s.NewBatch(), prefix: gatewayPrefix}
	if err = archive.Read(from, archive.Backup, archive.Unbounded, func(rec *archive.Record) error { return r.take(ctx, rec) }); err == nil {
		r.batch.Put(s.System("restore"), recountKey, nil, 0)
		err = r.batch.Commit()
	}
	if err = errors.Join(err, s.Close()); err != nil {
		return err
	}
	if r.format == 0 {
		return errors.New("the backup is empty")
	}
	migrations.Unblock(work)
	entries, err := os.ReadDir(work)
	if err != nil {
		return err
	}
	for _, e := range entries {
		if err := os.Rename(filepath.Join(work, e.Name()), filepath.Join(dir, e.Name())); err != nil {
			return err
		}
		moved = append(moved, filepath.Join(dir, e.Name()))
	}
	if err := errors.Join(os.Remove(work), fsync.Folder(dir), syncParent(dir)); err != nil {
		return err
	}
	return migrations.Mark(dir, max(r.format, migrations.SummedObjects))
}

// syncParent passes over a parent that may be entered and not read.
func syncParent(dir string) error {
	if err := fsync.Folder(filepath.Join(dir, "..")); !errors.Is(err, fs.ErrPermission) {
		return err
	}
	return nil
}

// restorer writes keys as they were, counters included.
type restorer struct {
	store  *Store
	batch  *Batch
	format int
	tenant *Tenant // nil during the gateway's own keys
	prefix string
}

func (r *restorer) take(ctx context.Context, rec *archive.Record) error {
	switch {
	case ctx.Err() != nil:
		return ctx.Err()
	case rec.Kind == archive.Format && r.format == 0:
		if r.format, _ = strconv.Atoi(rec.Key); r.format < 1 || r.format > migrations.Current() {
			return fmt.Errorf("the backup has format %.20q and this build reads up to %d: run a newer tenon", rec.Key, migrations.Current())
		}
		return nil
	case r.format == 0:
	case rec.Kind == archive.File && slices.Contains(keyFiles, rec.Key):
		return r.writeKeyFile(rec)
	case rec.Kind == archive.Tenant:
		tid, err := id.ParseTenant(rec.Key)
		if err != nil || tid.IsZero() {
			return fmt.Errorf("the backup names the tenant %.60q", rec.Key)
		}
		r.tenant = r.store.Tenant(tid)
		r.prefix = r.tenant.prefix
		return nil
	case rec.Kind == archive.Entry && len(r.prefix)+len(rec.Key) <= maxStoredKey:
		value, err := rec.Bytes(int64(maxStoredValue))
		if err != nil {
			return err
		}
		r.batch.add(op{key: r.prefix + rec.Key, entry: entry{value, rec.ExpiresAt, true}})
		return r.batch.commitAbove(groupBytes)
	case rec.Kind == archive.Object && r.tenant != nil:
		_, err := r.store.blobs.Put(ctx, r.tenant.id, rec.Key, rec, rec.Size)
		return err
	}
	return rec.Unexpected()
}

func (r *restorer) writeKeyFile(rec *archive.Record) error {
	content, err := rec.Bytes(maxKeyFile)
	if err != nil {
		return err
	}
	f, err := os.OpenFile(filepath.Join(r.store.dir, rec.Key), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	_, err = f.Write(content)
	return errors.Join(err, f.Sync(), f.Close())
}

// commitAbove commits once the batch has grown to size.
func (b *Batch) commitAbove(size int) error {
	if b.size < size {
		return nil
	}
	return b.Commit()
}

// FinishRestore brings the counts of a restored directory in line with the objects that are really
// there, which only a gateway that knows its object store can do. Call it before serving. It does
// nothing on later starts.
func (s *Store) FinishRestore(ctx context.Context) error {
	if _, due, err := s.System("restore").Get(recountKey); !due {
		return err
	}
	err := s.eachTenantAt(nil, func(t *Tenant) error { return t.recountObjects(ctx) })
	if err != nil {
		return fmt.Errorf("count the objects after a restore: %w", err)
	}
	b := s.NewBatch()
	b.Delete(s.System("restore"), recountKey)
	return b.Commit()
}

func (t *Tenant) recountObjects(ctx context.Context) error {
	b, counts := t.NewBatch(), t.Table(objectName)
	set := func(key string, size int64) error {
		b.add(op{kind: opObject, owner: t, key: counts.prefix + key, prior: size})
		return b.commitAbove(loadBytes)
	}
	gone := 0 // counts, less objects
	err := t.eachObject(ctx, t.blobs(), func(o blob.Info) error {
		gone--
		return set(o.Key, int64(len(o.Key))+o.Size)
	})
	if err == nil {
		err = b.commitAbove(1)
	}
	if err == nil {
		err = counts.Each("", func(Record) error { gone++; return nil })
	}
	if err != nil || gone == 0 {
		return err
	}
	err = counts.Each("", func(r Record) error {
		_, err := t.blobs().Stat(ctx, t.id, r.Key)
		if errors.Is(err, fault.NotFound) {
			return set(r.Key, 0)
		}
		return err
	})
	if err != nil {
		return err
	}
	return b.commitAbove(1)
}
