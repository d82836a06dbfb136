package lsm

import "errors"

var errReopened = errors.New("the database was closed or reopened under a snapshot")

// Snapshot keeps one version readable for as long as it takes. Unlike a View it holds no lock, so
// it delays neither Close nor Reopen: they end it.
type Snapshot struct {
	db      *DB
	life    int
	version uint64
}

// Snapshot pins what is synced. It must be closed.
func (d *DB) Snapshot() (*Snapshot, error) {
	v, err := d.View()
	if err != nil {
		return nil, err
	}
	defer v.Close()
	s := &Snapshot{d, d.life, v.txn.ReadTs()}
	d.countReaders(s.version, 1)
	return s, nil
}

// View opens a view of the pinned version.
func (s *Snapshot) View() (View, error) {
	d := s.db
	if err := d.enter(); err != nil {
		return View{}, err
	}
	if d.life != s.life {
		d.open.RUnlock()
		return View{}, errReopened
	}
	d.countReaders(s.version, 1)
	return View{d, d.db.NewTransactionAt(s.version, false)}, nil
}

// Close lets compaction drop the version. It must be called once.
func (s *Snapshot) Close() { s.db.countReaders(s.version, -1) }
