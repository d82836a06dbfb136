package lsm

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"sort"

	"github.com/dgraph-io/badger/v4"
	"github.com/dgraph-io/badger/v4/y"
)

// samples estimate the share of waste in the tables to within about a tenth.
const samples = 128

// usage divides the bytes of the tables.
type usage struct {
	live   int64
	held   int64 // replaced or deleted, and kept only because the version oldest is being read
	waste  int64
	oldest uint64
}

// sample estimates the usage by looking up some keys.
func (d *DB) sample() (u usage, err error) {
	listed, err := d.tables()
	tables := d.measure(listed)
	keys := d.pickKeys(tables)
	if len(keys) == 0 {
		return u, err
	}
	share := totalSize(tables) / int64(len(keys))
	err = d.use(func(db *badger.DB) error {
		d.mu.Lock()
		oldest, latest := d.oldest(), d.synced
		d.mu.Unlock()
		u.oldest = oldest
		then, now := db.NewTransactionAt(oldest, false), db.NewTransactionAt(latest, false)
		defer then.Discard()
		defer now.Discard()
		for _, key := range keys {
			own := y.ParseTs(key)
			was, errThen := versionOf(then, y.ParseKey(key))
			is, errNow := versionOf(now, y.ParseKey(key))
			switch {
			case errThen != nil || errNow != nil:
				return cmp.Or(errThen, errNow)
			case own == is:
				u.live += share
			case own == was || own > oldest:
				u.held += share
			default:
				u.waste += share
			}
		}
		return nil
	})
	return u, err
}

// pickKeys returns the first key of blocks that it picks by their size.
func (d *DB) pickKeys(tables []sizedTable) (keys [][]byte) {
	total, start := max(totalSize(tables), 1), int64(0)
	for _, t := range tables {
		picks := (start+t.size)*samples/total - start*samples/total
		if start += t.size; picks == 0 {
			continue
		}
		_ = withTable(d.dir, t.ID, func(t tableFile) error { // it may have been merged away
			for range picks {
				at := uint32(rand.Int64N(t.blocksSize()))
				b := t.block(sort.Search(t.index.OffsetsLength(), func(i int) bool { b := t.block(i); return b.Offset() > at }) - 1)
				keys = append(keys, slices.Clone(b.KeyBytes()))
			}
			return nil
		})
	}
	return keys
}
