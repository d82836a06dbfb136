package storage

import (
	"sync/atomic"

	"github.com/tenon-gateway/tenon/internal/fault"
)

// clusterCopies is how often a member's disk must have room for a write: in JetStream's Raft log and
// stream, in the database's log and table, and in the next snapshot.
const clusterCopies = 5

// rankCopy is for what a member does to keep its copy current.
const rankCopy rank = 8

var errMemberFull = fault.Unavailable.Errorf("a cluster member's disk is nearly full, so nothing was stored; try again when there is room")

// clusterRoom is what a cluster adds to the guard of a disk. Outside one it has no effect.
type clusterRoom struct {
	applied atomic.Int64
	kept    atomic.Int64
	refused atomic.Bool
	merging atomic.Int64 // of the room for records, what rows must leave
	// allowed is nil until the cluster has said.
	allowed atomic.Pointer[allowance]
}

// allowance is the room that the members last reported, which all of them spend at once.
type allowance struct {
	data, records, members int64
	spent                  atomic.Int64
}

// claim fails unless every member has room for size bytes behind those queued. Deletes are what makes
// room, so they pass.
func (c *clusterRoom) claim(size, queued int64, r rank) error {
	a := c.allowed.Load()
	if a == nil || r > rankRecord {
		return nil
	}
	room := a.data
	if r == rankRecord {
		room = a.records
	}
	// As much as this member has spent, each of the others may have.
	if a.spent.Load()*a.members+queued+size > room {
		c.refused.Store(true)
		return errMemberFull
	}
	a.spent.Add(size)
	return nil
}

// roomForRows fails unless size bytes of rows leave every member the room for a merge.
func (c *clusterRoom) roomForRows(size int64) error {
	if a := c.allowed.Load(); a != nil && a.spent.Load()*a.members+size > a.records-c.merging.Load() {
		c.refused.Store(true)
		return errMemberFull
	}
	return nil
}

// DiskSpace describes a disk, in bytes.
type DiskSpace struct {
	// Free leaves out Backlog, which the database may yet write for data that it has already taken.
	Free, Backlog int64
	// New data must leave Merge free besides Reserve, so that the database can merge its tables.
	Reserve, Merge int64
}

// DiskSpace describes the disk of this copy.
func (r Replica) DiskSpace() DiskSpace {
	d := r.store.disk
	d.measureIfOld()
	backlog := d.backlog.Load()
	return DiskSpace{Free: d.free.Load() - backlog, Backlog: backlog, Reserve: d.reserve, Merge: d.merge.Load()}
}

// Applied returns the size of all that Apply has been given since the store was opened.
func (r Replica) Applied() int64 { return r.store.disk.cluster.applied.Load() }

// Keep has new data leave size bytes of this disk free, besides the reserve.
func (r Replica) Keep(size int64) { r.store.disk.cluster.kept.Store(size) }

// Allow sets how much new data, and how much of the gateway's own records, the fullest member has room
// for, and how many members are writing.
func (r Replica) Allow(data, records, members int64) {
	r.store.disk.cluster.allowed.Store(&allowance{data: data, records: records, members: members})
}

// KeepFromRows has the rows of journals leave size bytes of what Allow gives to records.
func (r Replica) KeepFromRows(size int64) { r.store.disk.cluster.merging.Store(size) }

// HasRefused reports whether a write has exceeded what was allowed, since the last call.
func (r Replica) HasRefused() bool { return r.store.disk.cluster.refused.Swap(false) }

// SizeOf returns about what writes take in the database.
func SizeOf(writes []Write) (size int64) {
	for _, w := range writes {
		size += int64(len(w.Key) + len(w.Value) + 100)
	}
	return size
}
