package lsm

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"

	"github.com/dgraph-io/badger/v4"
	"github.com/dgraph-io/badger/v4/y"
)

// nodeSize is about what an entry takes in a memtable, besides its bytes.
const nodeSize = 32

// verifyClosed checks the files before Badger opens them, since it deletes the tables that its
// manifest has lost and cuts each log at the first damage. Unless whole is set, it checks only what
// opening would harm.
func (d *DB) verifyClosed(whole bool) error {
	m, err := readMark(d.dir)
	if err != nil {
		return err
	}
	tables, err := d.listedTables()
	if err != nil {
		return err
	}
	reached := m.base
	for _, id := range tables {
		err := withTable(d.dir, id, func(t tableFile) error {
			if reached = max(reached, t.index.MaxVersion()); !whole {
				return nil
			}
			return t.checkBlocks()
		})
		if err != nil {
			return err
		}
	}
	if err := d.verifyWriteAheadLogs(reached, m.version); err != nil {
		return err
	}
	return d.verifyValueLogs(context.Background(), m.large, whole)
}

func (d *DB) listedTables() ([]uint64, error) {
	path := filepath.Join(d.dir, badger.ManifestFilename)
	f, err := os.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		if !holdsTables(d.dir) {
			return nil, nil
		}
		return nil, asDamage(path, err)
	} else if err != nil {
		return nil, err
	}
	defer f.Close()
	manifest, _, err := badger.ReplayManifestFile(f, 0, d.options)
	if err != nil {
		return nil, damaged(path, "%.100v", err)
	}
	return slices.Sorted(maps.Keys(manifest.Tables)), nil
}

func holdsTables(dir string) bool {
	entries, _ := os.ReadDir(dir)
	return slices.ContainsFunc(entries, func(e os.DirEntry) bool { return filepath.Ext(e.Name()) == ".sst" })
}

// verifyWriteAheadLogs checks that every version up to marked is in a table, which hold those up to
// reached, or else in a log.
func (d *DB) verifyWriteAheadLogs(reached, marked uint64) error {
	files, err := writeAheadLogs.list(d.dir)
	if err != nil {
		return err
	}
	blamed := filepath.Join(d.dir, badger.ManifestFilename)
	lost := func() error {
		return damaged(blamed, "writes that were synced are missing from it, or a write-ahead log (.mem) has been removed")
	}
	errGap := errors.New("a version is missing")
	for _, file := range files {
		var size int64
		_, err := file.walk(true, func(e logEntry) error {
			// The log may be from higher limits, and Badger ends the process if it does not fit in a memtable.
			if size += e.size + nodeSize; size > d.options.MemTableSize*12/10 { // which has room for 1.3 times its size
				d.options.MemTableSize = size
			}
			if e.flags&flagEnd == 0 {
				return nil
			}
			if e.version > reached+1 && marked > 0 {
				return errGap
			}
			reached, blamed = max(reached, e.version), file.path
			return nil
		})
		if _, torn := errors.AsType[*Damage](err); torn {
			blamed = file.path
		} else if errors.Is(err, errGap) {
			return lost()
		} else if err != nil {
			return err
		}
	}
	if reached < marked {
		return lost()
	}
	return nil
}

// verifyValueLogs also checks that they reach the version marked. Unless whole is set, that is all.
func (d *DB) verifyValueLogs(ctx context.Context, marked uint64, whole bool) error {
	files, err := valueLogs.list(d.dir)
	if err != nil {
		return err
	}
	var reached uint64
	var tear error // in the newest log that has one
	blamed := ""
	for i, file := range slices.Backward(files) {
		if !whole && reached >= marked {
			break
		}
		_, err := file.walk(true, func(e logEntry) error {
			reached, blamed = max(reached, e.version), cmp.Or(blamed, file.path)
			return ctx.Err()
		})
		if _, bad := errors.AsType[*Damage](err); err != nil && (!bad || !file.mayBeTorn(i == len(files)-1) && !isGone(file)) {
			return err
		}
		tear = cmp.Or(tear, err)
	}
	if reached < marked && marked > d.upkeep.emptiedUpTo.Load() {
		return cmp.Or(tear, damaged(cmp.Or(blamed, filepath.Join(d.dir, "*.vlog")), "values that were synced are missing from it, or a later value log has been cut or removed"))
	}
	return nil
}

// mayBeTorn reports whether a value log is open, or was at a crash. It then has the size that Badger
// first gave it, or has outgrown that, and may end with part of an append.
func (l logFile) mayBeTorn(isNewest bool) bool {
	return l.size >= 2*valueLogSize && (isNewest || l.size == 2*valueLogSize || l.size == 2*formatOneLogSize)
}

// isGone reports whether a value log has been emptied since it was listed.
func isGone(file logFile) bool {
	_, err := os.Stat(file.path)
	return errors.Is(err, fs.ErrNotExist)
}

// Verify reads all tables and value logs against their checksums. If it returns a [*Damage], the
// database has stopped.
func (d *DB) Verify(ctx context.Context) error {
	if err := d.VerifyTables(ctx, nil); err != nil {
		return err
	}
	d.appending.Lock()
	marked := d.writer.mark.large
	d.appending.Unlock()
	return d.stopIfDamaged(d.verifyValueLogs(ctx, marked, true))
}

// VerifyTables is Verify of the tables that matter, by their first and last keys, or of all if matter
// is nil. That is all that a reader needs: a value from a value log is checked as it is read, while
// Badger takes a damaged block of a table for one that has no keys.
func (d *DB) VerifyTables(ctx context.Context, matter func(first, last string) bool) error {
	tables, err := d.tables()
	if err != nil {
		return err
	}
	for _, t := range tables {
		if matter != nil && !matter(string(y.ParseKey(t.Left)), string(y.ParseKey(t.Right))) {
			continue
		}
		if err := ctx.Err(); err != nil {
			return err
		}
		if failed := withTable(d.dir, t.ID, tableFile.checkBlocks); failed != nil {
			// If it has been merged away meanwhile, its compaction has checked it.
			now, err := d.tables()
			if err != nil {
				return err
			}
			if slices.ContainsFunc(now, func(other badger.TableInfo) bool { return other.ID == t.ID }) {
				return d.stopIfDamaged(failed)
			}
		}
	}
	return d.Err()
}

func (d *DB) tables() (tables []badger.TableInfo, err error) {
	err = d.use(func(db *badger.DB) error {
		tables = db.Tables()
		return nil
	})
	return tables, err
}
