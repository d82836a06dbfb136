package storage

import (
	"context"
	"errors"
	"path/filepath"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/internal/stripe"
	"github.com/tenon-gateway/tenon/storage/internal/blob"
	"github.com/tenon-gateway/tenon/storage/internal/blob/folder"
	"github.com/tenon-gateway/tenon/storage/internal/blob/jet"
)

const objectReplicas = 3

// UseJetStream gives a sharded store a place for objects, unless it has S3. It comes before any use of them.
func (s *Store) UseJetStream(ctx context.Context, js jetstream.JetStream) (err error) {
	if !s.inS3 {
		s.chunks, err = jet.Open(ctx, js, objectReplicas, s.log)
	}
	return err
}

// blobs returns the store of the tenant's objects.
func (t *Tenant) blobs() blob.Store {
	if t.store.chunks == nil {
		return t.store.blobs
	}
	return indexedBy(t.store.chunks, uploadIndex{t.Table(uploadName)})
}

func indexedBy(chunks *jet.Chunks, index jet.Index) blob.Store {
	return jet.Store{Chunks: chunks, IndexOf: func(id.Tenant) jet.Index { return index }}
}

// uploadIndex keeps the names of objects in the tenant's shard, so only its owner can change them.
type uploadIndex struct{ table Table }

func (x uploadIndex) Get(key string) (jet.Entry, error) {
	e := jet.Entry{Key: key}
	_, err := x.table.GetJSON(key, &e)
	return e, err
}

func (x uploadIndex) Swap(key string, e jet.Entry) (jet.Entry, error) {
	t := x.table.owner
	defer stripe.Lock(t.counting[:], key)()
	old, err := x.Get(key)
	if err != nil {
		return old, err
	}
	b := t.NewBatch()
	if e.Upload == "" {
		b.Delete(x.table, key)
	} else {
		b.PutJSON(x.table, key, e, 0)
	}
	return old, b.Commit()
}

func (x uploadIndex) List(prefix, after string, limit int) ([]jet.Entry, error) {
	records, err := x.table.List(prefix, after, limit)
	entries := make([]jet.Entry, len(records))
	for i := 0; err == nil && i < len(records); i++ {
		entries[i].Key = records[i].Key
		err = records[i].Decode(&entries[i])
	}
	if err != nil {
		return nil, err
	}
	return entries, nil
}

func (x uploadIndex) Clear(ctx context.Context) error { return x.table.DeleteAll(ctx, "") }

// pinnedIndex reads a snapshot. Asked for a key again, which means that its chunks were not to be
// had, it reads the present.
type pinnedIndex struct {
	uploadIndex
	asked string
}

func (x *pinnedIndex) Get(key string) (jet.Entry, error) {
	if key == x.asked {
		return uploadIndex{x.table.At(nil)}.Get(key)
	}
	x.asked = key
	return x.uploadIndex.Get(key)
}

// CopyObjectsTo copies the objects in a seed's folder to where a cluster keeps them, and brings the
// seed's keys in line. It replaces nothing there, since an earlier try may have begun the cluster.
func (s *Store) CopyObjectsTo(ctx context.Context, cluster *Store) error {
	local := s.blobs
	if s.inS3 {
		opened, err := folder.Open(filepath.Join(s.dir, "objects"), s.log)
		if err != nil {
			return err
		}
		defer opened.Close()
		local = opened
	}
	return s.eachTenantAt(nil, func(t *Tenant) error {
		index, target := uploadIndex{t.Table(uploadName)}, blob.Store(cluster.blobs)
		if cluster.chunks != nil {
			target = indexedBy(cluster.chunks, index)
		}
		if err := index.Clear(ctx); err != nil {
			return err
		}
		err := t.eachObject(ctx, local, func(o blob.Info) error {
			if _, err := target.Stat(ctx, t.id, o.Key); !errors.Is(err, fault.NotFound) {
				return err
			}
			body, info, err := local.Get(ctx, t.id, o.Key, 0, -1)
			if err != nil {
				return err
			}
			defer body.Close()
			_, err = target.Put(ctx, t.id, o.Key, body, info.Size)
			return err
		})
		if err != nil || !s.inS3 {
			return err
		}
		return t.recountObjects(ctx)
	})
}
