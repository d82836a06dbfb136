package storage

import (
	"context"
	"errors"

	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/storage/internal/lsm"
)

// Replica is a sharded store's database, as its cluster fills and copies it.
type Replica struct{ store *Store }

// Replica returns the store's database.
func (s *Store) Replica() Replica { return Replica{s} }

// Apply makes writes durable in this copy, all or none. Only what was logged under higher limits is
// written in parts, in its order.
func (r Replica) Apply(writes []Write) error {
	size := SizeOf(writes)
	r.store.disk.wrote(size)
	r.store.disk.cluster.applied.Add(size)
	return r.appendInParts(writes)
}

func (r Replica) appendInParts(writes []Write) error {
	err := r.store.db.Append(writes)
	if half := len(writes) / 2; half > 0 && errors.Is(err, lsm.ErrTooLarge) {
		if err = r.appendInParts(writes[:half]); err == nil {
			err = r.appendInParts(writes[half:])
		}
	}
	return err
}

// Get reads a whole key.
func (r Replica) Get(key string) ([]byte, bool, error) { return Table{store: r.store}.Get(key) }

// Snapshot is [Store.Snapshot].
func (r Replica) Snapshot() (*Snapshot, error) { return r.store.Snapshot() }

// GetAt reads a whole key in a snapshot.
func (r Replica) GetAt(at *Snapshot, key string) ([]byte, bool, error) {
	return Table{store: r.store, at: at}.Get(key)
}

// prefixes returns what the keys of a shard start with.
func (r Replica) prefixes(at *Snapshot, shard int) (all []string, err error) {
	all = []string{ShardKey(shard, "")}
	if shard == ControlShard {
		return append(all, gatewayPrefix), nil
	}
	err = r.store.eachTenantAt(at, func(t *Tenant) error {
		if t.shard == shard {
			all = append(all, t.prefix)
		}
		return nil
	})
	return all, err
}

// Scan gives a shard's keys a page at a time, and returns the value of the key also, all as of one moment.
func (r Replica) Scan(ctx context.Context, shard int, also string, page func([]Write) error) ([]byte, error) {
	pinned, err := r.store.db.Snapshot()
	if err != nil {
		return nil, err
	}
	at := &Snapshot{pinned}
	defer at.Close()
	var value []byte
	err = r.store.betweenChecks(ctx, tablesOf(shard), func() error {
		prefixes, err := r.prefixes(at, shard)
		p := pager{page: page}
		for i := 0; err == nil && i < len(prefixes); i++ {
			err = p.copy(ctx, Table{store: r.store, prefix: prefixes[i], at: at}, prefixes[i])
		}
		if err = errors.Join(err, p.flush()); err == nil {
			value, _, err = Table{store: r.store, at: at}.Get(also)
		}
		return err
	})
	return value, err
}

// Wipe deletes a shard's keys from this copy.
func (r Replica) Wipe(ctx context.Context, shard int) error {
	prefixes, err := r.prefixes(nil, shard)
	p := pager{page: func(deletes []Write) error {
		if err := r.store.disk.room(2*SizeOf(deletes), rankCopy); err != nil {
			return err
		}
		return r.Apply(deletes)
	}}
	for i := 0; err == nil && i < len(prefixes); i++ {
		err = Table{store: r.store, prefix: prefixes[i]}.Walk(ctx, func(key string, _ []byte, _ int64) error {
			return p.add(Write{Key: prefixes[i] + key, Delete: true})
		})
	}
	return errors.Join(err, p.flush())
}

// Freeze stops the store from changing anything by itself.
func (s *Store) Freeze() { s.sweeper.stop() }

// ScanAsShard gives the keys of a store that is not sharded as they would be in one shard.
func (s *Store) ScanAsShard(ctx context.Context, shard int, rootOf func(id.Tenant) (id.Tenant, error), page func([]Write) error) error {
	if shard != ControlShard { // which comes last, and opening the store has checked it before the first
		return s.scanAsShard(ctx, shard, rootOf, page)
	}
	return s.betweenChecks(ctx, nil, func() error { return s.scanAsShard(ctx, shard, rootOf, page) })
}

func (s *Store) scanAsShard(ctx context.Context, shard int, rootOf func(id.Tenant) (id.Tenant, error), page func([]Write) error) (err error) {
	p := pager{page: page}
	if shard == ControlShard {
		err = p.copy(ctx, Table{store: s, prefix: gatewayPrefix}, gatewayPrefix)
	} else {
		err = s.eachTenantAt(nil, func(t *Tenant) error {
			root, err := rootOf(t.id)
			if err != nil || root.IsZero() || ShardOfTree(root) != shard {
				return err
			}
			return p.copy(ctx, Table{store: s, prefix: t.prefix}, shardPrefix(t.id, shard))
		})
	}
	return errors.Join(err, p.flush())
}

// pager gathers writes into pages that one transaction can take.
type pager struct {
	page   func([]Write) error
	writes []Write
	size   int
}

func (p *pager) copy(ctx context.Context, from Table, prefix string) error {
	return from.Walk(ctx, func(key string, value []byte, expiresAt int64) error {
		return p.add(Write{Key: prefix + key, Value: value, ExpiresAt: expiresAt})
	})
}

func (p *pager) add(w Write) error {
	p.writes, p.size = append(p.writes, w), p.size+len(w.Key)+len(w.Value)
	if len(p.writes) < walkEntries && p.size < walkBytes {
		return nil
	}
	return p.flush()
}

func (p *pager) flush() error {
	writes := p.writes
	if p.writes, p.size = nil, 0; len(writes) == 0 {
		return nil
	}
	return p.page(writes)
}
