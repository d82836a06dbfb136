package storage

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/tenon-gateway/tenon/internal/archive"
	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/internal/keyfile"
	"github.com/tenon-gateway/tenon/storage/internal/blob"
	"github.com/tenon-gateway/tenon/storage/internal/migrations"
)

const gatewayPrefix = "sys:"

// keyFiles are the files of a data directory that a backup carries, if they are there.
var keyFiles = []string{keyfile.DefaultTenantFile, keyfile.SecretsFile}

// Backup writes the key files, the gateway's keys, and then each tenant's keys, relative to its
// prefix, and its objects unless they are in S3. All keys come from one snapshot.
func (s *Store) Backup(ctx context.Context, to io.Writer) error {
	return archive.Write(to, archive.Backup, func(w *archive.Writer) error {
		at, err := s.Snapshot()
		if err != nil {
			return err
		}
		defer at.Close()
		return s.betweenChecks(ctx, nil, func() error { return s.backUp(ctx, at, nil, w) })
	})
}

// BackupShards is [Store.Backup] of a snapshot of a sharded store, in the same format. rootOf gives
// the root of a tenant's tree in that snapshot, or the zero ID.
func (s *Store) BackupShards(ctx context.Context, at *Snapshot, rootOf func(id.Tenant) (id.Tenant, error), to io.Writer) error {
	return archive.Write(to, archive.Backup, func(w *archive.Writer) error {
		return s.betweenChecks(ctx, nil, func() error { return s.backUp(ctx, at, rootOf, w) })
	})
}

func (s *Store) backUp(ctx context.Context, at *Snapshot, rootOf func(id.Tenant) (id.Tenant, error), w *archive.Writer) error {
	keys := func(prefix, clusterTable string) error {
		return Table{store: s, prefix: prefix, at: at}.Walk(ctx, func(key string, value []byte, expiresAt int64) error {
			if strings.HasPrefix(key, clusterTable+":") || strings.HasPrefix(key, markName+":") { // they mean nothing after a restore
				return nil
			}
			return w.Add(archive.Entry, key, value, expiresAt)
		})
	}
	if err := s.backUpFiles(w); err != nil {
		return err
	}
	if err := keys(gatewayPrefix, "reservation"); err != nil {
		return err
	}
	return s.eachTenantAt(at, func(t *Tenant) error {
		if rootOf != nil { // a copy may still have keys of a purged tenant, even beside those of its DID's next
			if root, err := rootOf(t.id); err != nil || root.IsZero() || ShardOfTree(root) != t.shard {
				return err
			}
		}
		if err := w.Add(archive.Tenant, t.id.String(), nil, 0); err != nil {
			return err
		}
		if err := keys(t.prefix, uploadName); err != nil || s.inS3 {
			return err
		}
		objects := t.blobs()
		if s.chunks != nil {
			objects = indexedBy(s.chunks, &pinnedIndex{uploadIndex: uploadIndex{t.Table(uploadName).At(at)}})
		}
		return t.archiveObjects(ctx, objects, w)
	})
}

// BackupStopped is [Store.Backup] of a data directory that no gateway has open.
func BackupStopped(ctx context.Context, dir string, to io.Writer) error {
	if isMember(dir) {
		return fmt.Errorf("%s is a cluster member's, and its copy may be behind: back up through a member that is serving", dir)
	}
	s, err := OpenStopped(dir, nil)
	if err != nil {
		return err
	}
	return errors.Join(s.Backup(ctx, to), s.Close())
}

func (s *Store) backUpFiles(w *archive.Writer) error {
	if err := w.Add(archive.Format, strconv.Itoa(migrations.BackupFormat), nil, 0); err != nil {
		return err
	}
	for _, name := range keyFiles {
		content, err := os.ReadFile(filepath.Join(s.dir, name))
		if err == nil {
			err = w.Add(archive.File, name, content, 0)
		}
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return fault.Unavailable.Wrap(err, "the key file "+name+" could not be copied")
		}
	}
	return nil
}

// archiveObjects writes each object whole, as it is when its turn comes.
func (t *Tenant) archiveObjects(ctx context.Context, from blob.Store, w *archive.Writer) error {
	return t.eachObject(ctx, from, func(listed blob.Info) error {
		body, info, err := from.Get(ctx, t.id, listed.Key, 0, -1)
		if errors.Is(err, fault.NotFound) {
			return nil
		} else if err != nil {
			return err
		}
		defer body.Close()
		if ahead, ok := body.(blob.Checker); ok { // once a record has begun, the archive cannot say why it ends
			if err := ahead.Check(ctx); err != nil {
				return err
			}
		}
		return w.Copy(archive.Header{Kind: archive.Object, Key: listed.Key, Size: info.Size}, blob.NewBody(ctx, body, info.Size))
	})
}

func (t *Tenant) eachObject(ctx context.Context, from blob.Store, visit func(blob.Info) error) error {
	return blob.Each(ctx, from, t.id, visit)
}
