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

func (x uploadIndex) Begin(e jet.Entry) error {
	return x.table.owner.setMark(e.Upload, mark{Key: e.Key, IsUpload: true})
}

func (x uploadIndex) End(e jet.Entry, isGone bool) { x.table.owner.endMark(e.Upload, isGone) }

// Swap also counts the object, and moves the mark from the new upload to the old.
func (x uploadIndex) Swap(key string, e jet.Entry) (jet.Entry, error) {
	t := x.table.owner
	defer stripe.Lock(t.counting[:], key)()
	b, marks := t.NewBatch(), t.Table(markName)
	old, err := x.Get(key)
	if err != nil {
		return jet.Entry{}, err
	}
	if e.Upload == "" {
		b.Delete(x.table, key)
		b.setCount(key, 0)
	} else {
		b.PutJSON(x.table, key, e, 0)
		b.setCount(key, int64(len(key))+e.Size)
		b.Delete(marks, e.Upload)
	}
	if old.Size > 0 {
		t.store.settler.hold(old.Upload)
		b.PutJSON(marks, old.Upload, mark{Key: key, IsUpload: true}, 0)
	}
	if err = b.Commit(); err == nil {
		t.store.settler.release(e.Upload)
	}
	return old, err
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

// Clear commits even if there is nothing to delete, and so fails on a member that has lost the shard.
func (x uploadIndex) Clear(ctx context.Context) error {
	t := x.table.owner
	if err := x.table.DeleteAll(ctx, ""); err != nil {
		return err
	}
	b := &Batch{store: t.store, via: t, epoch: t.store.Epoch()} // a purged tenant's own batches are refused
	b.write(Table{store: t.store, prefix: x.table.prefix, via: t}, "", entry{})
	return b.Commit()
}

// abandon empties a seed's index, and removes the chunks of an earlier try. They cannot wait for the
// settler, since the disks may lack room for two copies.
func (x uploadIndex) abandon(ctx context.Context, chunks *jet.Chunks) error {
	t := x.table.owner
	reclaim := func(upload string) (err error) {
		if chunks != nil {
			_, err = chunks.Reclaim(ctx, t.id, upload)
		}
		return err
	}
	err := x.table.Each("", func(r Record) error {
		var e jet.Entry
		if err := r.Decode(&e); err != nil {
			return err
		}
		return reclaim(e.Upload)
	})
	if err == nil {
		err = t.Table(markName).Each("", func(r Record) error { return reclaim(r.Key) })
	}
	if err != nil {
		return err
	}
	return x.table.DeleteAll(ctx, "")
}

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
// seed's keys in line. The cluster must not have begun. It replaces nothing in S3.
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
		if err := index.abandon(ctx, cluster.chunks); err != nil {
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
		if err != nil {
			return err
		}
		return t.recountObjects(ctx)
	})
}
