package storage

import (
	"context"
	"encoding/json"
	"fmt"

	"github.com/tenon-gateway/tenon/storage/internal/lsm"
)

// Table is a set of records under one key prefix. Reads see what is durable; writes go through a
// [Batch].
type Table struct {
	store   *Store
	owner   *Tenant // nil for the gateway's own
	via     *Tenant // as in Batch.For
	prefix  string
	counted bool
	vital   bool
	at      *Snapshot // nil for the present
}

// Record is a key of a table, with its value.
type Record struct {
	Key   string
	Value []byte
}

// entry is what is known of a key: its value, or that it has none.
type entry struct {
	value     []byte
	expiresAt int64
	present   bool
}

func read(v lsm.View, key string) (entry, error) {
	item, found, err := v.Get(key)
	if !found {
		return entry{}, err
	}
	value, err := item.Value()
	return entry{value, item.ExpiresAt(), true}, err
}

// Get returns the value of key.
func (t Table) Get(key string) (value []byte, found bool, err error) {
	var e entry
	err = t.view(func(v lsm.View) error {
		e, err = read(v, t.prefix+key)
		return err
	})
	return e.value, e.present, err
}

// GetJSON decodes the value of key into out.
func (t Table) GetJSON(key string, out any) (found bool, err error) {
	value, found, err := t.Get(key)
	if !found || err != nil {
		return false, err
	}
	return true, Record{key, value}.Decode(out)
}

// Decode reads a value that [Batch.PutJSON] wrote.
func (r Record) Decode(out any) error {
	if err := json.Unmarshal(r.Value, out); err != nil {
		return fmt.Errorf("stored record %q is damaged: %w", r.Key, err)
	}
	return nil
}

// List returns in order up to limit records whose keys start with prefix and sort after the key
// after. Fewer than limit means that there are no more.
func (t Table) List(prefix, after string, limit int) ([]Record, error) {
	return t.list(prefix, after, limit, true)
}

// Keys is like List, without the values.
func (t Table) Keys(prefix, after string, limit int) ([]Record, error) {
	return t.list(prefix, after, limit, false)
}

func (t Table) list(prefix, after string, limit int, values bool) (records []Record, err error) {
	err = t.view(func(v lsm.View) (err error) {
		v.Scan(t.prefix+prefix, t.prefix+after, func(item lsm.Item) bool {
			r := Record{Key: item.Key()[len(t.prefix):]}
			if values {
				r.Value, err = item.Value()
			}
			records = append(records, r)
			return err == nil && len(records) < limit
		})
		return err
	})
	return records, err
}

// Each visits in order every record whose key starts with prefix, until visit fails. It reads a
// page at a time and holds nothing open in between, so visit may write.
func (t Table) Each(prefix string, visit func(Record) error) error {
	const page = 256
	for after := ""; ; {
		records, err := t.List(prefix, after, page)
		if err != nil {
			return err
		}
		for _, r := range records {
			if err := visit(r); err != nil {
				return err
			}
			after = r.Key
		}
		if len(records) < page {
			return nil
		}
	}
}

// DeleteAll removes the records whose keys start with prefix, a page at a time and so not
// atomically. Nothing else may be writing them.
func (t Table) DeleteAll(ctx context.Context, prefix string) error {
	for after := ""; ctx.Err() == nil; {
		b := &Batch{store: t.store, owner: t.owner, via: t.via, epoch: t.store.Epoch()}
		err := t.store.view(func(v lsm.View) error {
			v.Scan(t.prefix+prefix, after, func(item lsm.Item) bool {
				after = item.Key()
				b.write(t, after[len(t.prefix):], entry{})
				return len(b.ops) < deletePage
			})
			return nil
		})
		if len(b.ops) == 0 {
			return err
		}
		if err := b.Commit(); err != nil {
			return err
		}
	}
	return ctx.Err()
}
