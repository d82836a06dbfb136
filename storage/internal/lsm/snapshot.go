package lsm

import "errors"

var (
	errReopened = errors.New("the database was closed or reopened under a snapshot")
	errOutgrown = errors.New("the snapshot was ended, because the disk has no room to keep what has been replaced since it began")
)

// Snapshot keeps one version readable for as long as it takes. Unlike a View it holds no lock, so
// it delays neither Close nor Reopen: they end it. So does a disk that it would fill.
type Snapshot struct {
	db      *DB
	version uint64
	ended   error // DB.mu guards it
}

// Snapshot pins what is synced. It must be closed.
func (d *DB) Snapshot() (*Snapshot, error) {
	v, err := d.View()
	if err != nil {
		return nil, err
	}
	defer v.Close()
	s := &Snapshot{db: d, version: v.txn.ReadTs()}
	d.mu.Lock()
	defer d.mu.Unlock()
	d.readers[s.version]++
	d.snapshots[s] = true
	return s, nil
}

// View opens a view of the pinned version.
func (s *Snapshot) View() (View, error) {
	d := s.db
	if err := d.enter(); err != nil {
		return View{}, err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if s.ended != nil {
		d.open.RUnlock()
		return View{}, s.ended
	}
	d.readers[s.version]++
	return View{d, d.db.NewTransactionAt(s.version, false)}, nil
}

// Close lets compaction drop the version.
func (s *Snapshot) Close() {
	s.db.mu.Lock()
	defer s.db.mu.Unlock()
	s.end(errClosed)
}

// end needs DB.mu.
func (s *Snapshot) end(cause error) {
	if s.ended == nil {
		s.ended = cause
		delete(s.db.snapshots, s)
		s.db.release(s.version)
	}
}

// endSnapshots ends those of a version up to last.
func (d *DB) endSnapshots(last uint64, cause error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for s := range d.snapshots {
		if s.version <= last {
			s.end(cause)
		}
	}
}
