package lsm

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"math/bits"

	"github.com/dgraph-io/badger/v4"
)

// View is a snapshot of what is synced. It must be closed, and its holder must not open another.
type View struct {
	db  *DB
	txn *badger.Txn
}

// View opens a snapshot.
func (d *DB) View() (View, error) {
	if err := d.enter(); err != nil {
		return View{}, err
	}
	d.mu.Lock()
	version := d.synced
	d.readers[version]++
	d.mu.Unlock()
	return View{d, d.db.NewTransactionAt(version, false)}, nil
}

// Close ends the view.
func (v View) Close() {
	version := v.txn.ReadTs()
	v.txn.Discard()
	v.db.mu.Lock()
	v.db.release(version)
	v.db.mu.Unlock()
	v.db.open.RUnlock()
}

// release counts one reader fewer. d.mu is held.
func (d *DB) release(version uint64) {
	if d.readers[version]--; d.readers[version] == 0 {
		delete(d.readers, version)
	}
}

// Item is a stored entry. It is valid until its view closes or its scan moves on.
type Item struct {
	db   *DB
	item *badger.Item
}

// Key returns a copy of the key.
func (i Item) Key() string { return string(i.item.Key()) }

// ExpiresAt returns when the entry expires, or 0.
func (i Item) ExpiresAt() int64 { return int64(i.item.ExpiresAt()) }

// Value returns a copy of the value.
func (i Item) Value() ([]byte, error) {
	value, err := i.item.ValueCopy(nil)
	// Badger only logs a failed read of a value log, and hands back an empty value.
	if err == nil && len(value) == 0 && i.item.ValueSize() > 0 {
		return nil, i.db.unreadable(i.item.Version())
	}
	return value, err
}

func (i Item) isInValueLog() bool {
	size := i.item.EstimatedSize()
	return size != 0 && size != i.item.KeySize()+i.item.ValueSize()
}

// Size returns the length of the value, without reading it.
func (i Item) Size() int64 {
	if !i.isInValueLog() {
		return i.item.ValueSize()
	}
	// Badger gives the size of the whole entry, whose header has the value's length as a varint.
	keySize := i.item.KeySize() + versionSize
	rest := i.item.EstimatedSize() - flagsSize - varintSize(uint64(keySize)) - varintSize(i.item.ExpiresAt()) - keySize - sumSize
	width := int64(1)
	for varintSize(uint64(rest-width)) > width {
		width++
	}
	return rest - width
}

func varintSize(n uint64) int64 { return int64(bits.Len64(n|1)+6) / 7 }

// Get looks up a key that has not expired.
func (v View) Get(key string) (item Item, found bool, err error) {
	it, err := v.txn.Get([]byte(key))
	if errors.Is(err, badger.ErrKeyNotFound) {
		return Item{}, false, nil
	}
	return Item{v.db, it}, err == nil, err
}

// Scan visits in order the keys that start with prefix and sort after the key after, until visit
// returns false.
func (v View) Scan(prefix, after string, visit func(Item) bool) {
	it := v.txn.NewIterator(badger.IteratorOptions{Prefix: []byte(prefix)})
	defer it.Close()
	skip := []byte(after)
	for it.Seek([]byte(max(prefix, after))); it.Valid(); it.Next() {
		key := it.Item().Key()
		if !bytes.Equal(key, skip) && string(key) != versionKey && !visit(Item{v.db, it.Item()}) {
			return
		}
	}
}

// ReadAll reads every value that is in a value log, which also finds one that is missing whole.
func (d *DB) ReadAll(ctx context.Context) error {
	for after, left := "", 0; left <= 0; {
		v, err := d.View()
		if err != nil {
			return err
		}
		left = 4096 // a view must be brief
		v.Scan("", after, func(item Item) bool {
			if left--; item.isInValueLog() {
				left -= 64
				_, err = item.Value()
			}
			if left <= 0 {
				after = item.Key()
			}
			return err == nil && left > 0
		})
		if v.Close(); err != nil || ctx.Err() != nil {
			return cmp.Or(err, ctx.Err())
		}
	}
	return nil
}
