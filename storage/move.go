package storage

import (
	"context"
	"strconv"
	"strings"
	"time"

	"github.com/tenon-gateway/tenon/internal/archive"
	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/storage/internal/blob"
)

// loadBytes is how much of a bulk load is one commit, so that other tenants' writes pass between.
const loadBytes = 512 << 10

// spaceNames are the tables that hold a tenant's spaces.
var spaceNames = []string{kvName, stateName, actorName}

// Export writes the tenant's KV and state as they are in a snapshot, and then its objects.
func (t *Tenant) Export(ctx context.Context, at *Snapshot, w *archive.Writer) error {
	if err := t.exportSpaces(ctx, at, w, archive.KV, kvName, 0); err != nil {
		return err
	}
	if err := t.exportSpaces(ctx, at, w, archive.State, stateName, 2); err != nil {
		return err
	}
	return t.afterRead(t.archiveObjects(ctx, t.blobs(), w))
}

// exportSpaces writes the current generation of each space in a table, whose keys are so many
// names, a generation and the tenant's key. It leaves the generation out.
func (t *Tenant) exportSpaces(ctx context.Context, at *Snapshot, w *archive.Writer, kind archive.Kind, table string, names int) error {
	var space, current string
	return t.Table(table).At(at).Walk(ctx, func(key string, value []byte, expiresAt int64) error {
		parts := strings.SplitN(key, ":", names+2)
		if len(parts) != names+2 {
			return fault.Internal.Errorf("the stored key %.200q is damaged", key)
		}
		if name := strings.Join(append([]string{table}, parts[:names]...), ":"); name != space {
			stored, _, err := t.Table(generationName).At(at).Get(name)
			if err != nil {
				return err
			}
			space, current = name, strconv.FormatInt(entry{value: stored}.number(), 10)
		}
		if parts[names] != current {
			return nil
		}
		return w.Add(kind, strings.Join(append(parts[:names], parts[names+1]), ":"), value, expiresAt)
	})
}

// EachRecord visits what [Tenant.Records] holds in a snapshot, in the order of node + ":" + key.
func (t *Tenant) EachRecord(ctx context.Context, at *Snapshot, visit func(node, key string, value []byte) error) error {
	return t.Table(actorName).At(at).Walk(ctx, func(key string, value []byte, _ int64) error {
		node, key, _ := strings.Cut(key, ":0:")
		return visit(node, key, value)
	})
}

// HasData reports whether the tenant has anything in a space, or an object.
func (t *Tenant) HasData(ctx context.Context) (bool, error) {
	for _, name := range spaceNames {
		if first, err := t.Table(name).Keys("", "", 1); err != nil || len(first) > 0 {
			return true, err
		}
	}
	objects, err := t.Objects().List(ctx, "", "", 1)
	return len(objects) > 0, err
}

// DeleteData removes all that HasData looks for. Nothing else may be using it.
func (t *Tenant) DeleteData(ctx context.Context) error {
	for _, name := range spaceNames {
		if err := t.CountedTable(name).DeleteAll(ctx, ""); err != nil {
			return err
		}
	}
	if err := t.eachObject(ctx, t.blobs(), func(o blob.Info) error { return t.Objects().Delete(ctx, o.Key) }); err != nil {
		return err
	}
	return t.recountObjects(ctx)
}

// Loader writes many records of one tenant, in small commits and within its quota. It goes past
// the actors, so none of the tenant's may run meanwhile, and their caches must be dropped afterwards.
type Loader struct {
	owner   *Tenant
	batch   *Batch
	pending int64  // counted bytes in batch
	state   *Space // the last one used, which knows its generation
}

// NewLoader returns a loader, whose last writes need Flush.
func (t *Tenant) NewLoader() *Loader { return &Loader{owner: t, batch: t.NewBatch()} }

// Owner returns the tenant that is loaded.
func (l *Loader) Owner() *Tenant { return l.owner }

// Pending returns the batch that is being filled, which commits no later than what is loaded next.
func (l *Loader) Pending() *Batch { return l.batch }

// Flush commits what is pending.
func (l *Loader) Flush() error {
	l.pending = 0
	return l.batch.commitAbove(1)
}

func (l *Loader) add(o op) error {
	if o.counted {
		l.pending += int64(len(strings.TrimPrefix(o.key, l.owner.prefix)) + len(o.value))
		if err := l.owner.Room(l.pending); err != nil {
			return err
		}
	}
	o.owner, o.prior = l.owner, unknownSize
	if l.batch.add(o); l.batch.size < loadBytes {
		return nil
	}
	return l.Flush()
}

// Put sets a record in one of the tenant's tables.
func (l *Loader) Put(t Table, key string, value []byte) error {
	if t.owner != l.owner {
		panic("storage: a loader was given another tenant's table")
	}
	return l.add(op{counted: t.counted, key: t.prefix + key, entry: entry{value: value, present: true}})
}

// Keep sets a key of [Tenant.Records]. The caller has checked and bounded it.
func (l *Loader) Keep(node id.Node, key string, value []byte) error {
	return l.add(op{counted: true, key: l.owner.Records(node).prefix + key, entry: entry{value: value, present: true}})
}

// Import takes an untrusted record of a kind that [Tenant.Export] writes, under the limits of any
// other write.
func (l *Loader) Import(ctx context.Context, rec *archive.Record) error {
	switch rec.Kind {
	case archive.KV:
		return l.importValue(l.owner.kv, rec.Key, rec)
	case archive.State:
		nodeText, rest, _ := strings.Cut(rec.Key, ":")
		pluginText, key, _ := strings.Cut(rest, ":")
		node, err := id.ParseNode(nodeText)
		if err != nil {
			return fault.BadRequest.Errorf("%v", err)
		}
		plugin, err := id.ParseName(pluginText)
		if err != nil {
			return fault.BadRequest.Errorf("%v", err)
		}
		if s := l.owner.State(node, plugin); l.state == nil || l.state.name != s.name {
			l.state = s
		}
		return l.importValue(l.state, key, rec)
	case archive.Object:
		if err := l.Flush(); err != nil {
			return err
		}
		return l.owner.Objects().Put(ctx, rec.Key, rec, rec.Size)
	}
	return rec.Unexpected()
}

func (l *Loader) importValue(s *Space, key string, rec *archive.Record) error {
	if err := (&View{space: s}).checkKey([]byte(key)); err != nil {
		return err
	}
	if rec.ExpiresAt > time.Now().Unix()+maxTTL+1 {
		return fault.BadRequest.Errorf("a time to live must be from 0 to %d seconds", maxTTL)
	}
	value, err := rec.Bytes(int64(l.owner.store.limits.Value))
	e := entry{value, rec.ExpiresAt, true}
	if err != nil || !e.live() {
		return err
	}
	if !s.private {
		return l.add(op{kind: opKVWrite, counted: true, key: key, entry: e})
	}
	if err := s.load(); err != nil {
		return err
	}
	return l.add(op{counted: true, key: s.prefix + key, entry: e})
}
