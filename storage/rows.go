package storage

import (
	"cmp"
	"sync/atomic"
	"time"
)

// Journals grow without anyone storing data, and all that they take is in the database's tables. So
// their rows must leave the room for a merge, as data must, and the oldest can be dropped to make room.

const (
	// maxLoan bounds each of the two loans, as does a sixteenth of the reserve.
	maxLoan = 64 << 20
	// maxHeadroom is how long before new data is refused a disk counts as short, up to a quarter of the reserve.
	maxHeadroom = 256 << 20
	// reclaimTime is how long after a drop on a short disk the database hurries to give the space back.
	reclaimTime = time.Minute
)

// Vital returns the journal as one whose rows record what can end a shortage of room, such as a log-in.
func (t Table) Vital() Table {
	t.vital = true
	return t
}

// rowRoom is what a disk keeps about journals.
type rowRoom struct {
	// What vital rows, and the rows of deletes, have taken since there was last room for all rows. Each has a
	// loan of its own, so that a flood of deletes stops no log-in.
	vital, deleting atomic.Int64
	droppedAt       atomic.Int64 // as a time.Duration since the disk was opened, or 0
}

// admitRows refuses a batch of rank r whose rows would reach into the room for a merge.
func (d *disk) admitRows(b *Batch, queued int, r rank) error {
	var loan *atomic.Int64
	hasRows := false
	for i := range b.ops {
		switch o := &b.ops[i]; {
		case o.kind == opDrop:
			d.rows.droppedAt.Store(int64(time.Since(d.opened)))
			return nil
		case o.kind == opAppend && o.vital:
			hasRows, loan = true, &d.rows.vital
		case o.kind == opAppend:
			hasRows = true
		}
	}
	if !hasRows || r == rankData {
		return nil
	}
	if loan == nil && r == rankDelete {
		loan = &d.rows.deleting
	}
	err := d.roomForRows(int64(queued + b.size))
	if err != nil && loan != nil && loan.Add(int64(b.size)) <= min(d.reserve/16, maxLoan) {
		return nil
	}
	return err
}

func (d *disk) roomForRows(size int64) error {
	return cmp.Or(d.cluster.roomForRows(clusterCopies*size), d.room(2*size+d.merge.Load(), rankRecord))
}

// forgiveLoans renews the loans once there is room for all rows.
func (d *disk) forgiveLoans() {
	if d.rows.vital.Load()+d.rows.deleting.Load() > 0 && d.roomForRows(readyRoom/4) == nil {
		d.rows.vital.Store(0)
		d.rows.deleting.Store(0)
	}
}

// shortfall returns how much the fullest disk lacks to be safely away from refusing new data.
func (d *disk) shortfall() int64 {
	d.measureIfOld()
	room := d.free.Load() - d.backlog.Load() - d.reserve - d.keptFrom(rankData)
	if a := d.cluster.allowed.Load(); a != nil {
		room = min(room, a.data)
	}
	return max(readyRoom+min(d.reserve/4, maxHeadroom)-room, 0)
}

// awaitsDropped reports whether the space of dropped segments is needed.
func (d *disk) awaitsDropped() bool {
	at := time.Duration(d.rows.droppedAt.Load())
	return at != 0 && time.Since(d.opened)-at < reclaimTime && d.shortfall() > 0
}

// Shortfall returns 0 unless the disk, or that of a member of the cluster, refuses new data or soon will.
// Then it returns how many bytes of journals should be dropped.
func (s *Store) Shortfall() int64 {
	lacking := s.disk.shortfall()
	if lacking == 0 {
		return 0
	}
	return max(lacking, s.disk.merge.Load()/8) // the database gives back no waste of less than a tenth
}
