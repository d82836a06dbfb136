package storage

import (
	"errors"
	"testing"

	"github.com/tenon-gateway/tenon/internal/limits"
)

func TestAWriteNeedsRoomOnEveryMember(t *testing.T) {
	d, err := openDisk(t.TempDir(), t.TempDir(), limits.Default())
	if err != nil {
		t.Fatal(err)
	}
	r := Replica{&Store{disk: d}}
	data := &Batch{size: 1000, ops: []op{{counted: true, entry: entry{present: true}}}}
	record := &Batch{size: 1000, ops: []op{{entry: entry{present: true}}}}
	deletion := &Batch{size: 1000, ops: []op{{}}}
	want := func(what string, got, want error) {
		t.Helper()
		if !errors.Is(got, want) {
			t.Errorf("%s: got %v, want %v", what, got, want)
		}
	}
	r.Allow(3*clusterCopies*1000, 1<<20, 3)
	want("data behind a queue", d.admit(data, 5000), errMemberFull)
	want("data that fits", d.admit(data, 0), nil)
	want("data for which the other members may have left no room", d.admit(data, 0), errMemberFull)
	want("an object", r.store.ClaimDisk(1000), errMemberFull)
	want("a record", d.admit(record, 0), nil)
	r.Allow(0, 0, 3)
	want("a record with no room", d.admit(record, 0), errMemberFull)
	want("a delete", d.admit(deletion, 0), nil)

	r.Allow(1<<20, 1<<20, 3)
	r.Keep(2 * r.DiskSpace().Free)
	want("data in the room for a snapshot", d.admit(data, 0), errDiskFull)
	want("a record in that room", d.admit(record, 0), nil)

	r.Keep(0)
	d.merge.Store(2 * r.DiskSpace().Free)
	want("data in the room for a merge", d.admit(data, 0), errDiskFull)
	want("a delete in that room", d.admit(deletion, 0), nil)
}

func TestRowsLeaveTheRoomForAMerge(t *testing.T) {
	for name, c := range map[string]struct {
		keep    func(r Replica, size int64)
		refusal error
	}{
		"of this disk":      {func(r Replica, size int64) { r.store.disk.merge.Store(size) }, errDiskFull},
		"of another member": {func(r Replica, size int64) { r.Allow(1<<40, 1<<40, 3); r.KeepFromRows(size) }, errMemberFull},
	} {
		t.Run(name, func(t *testing.T) {
			l := limits.Default()
			l.DiskReserve.Size = 16 * 10_000
			d, err := openDisk(t.TempDir(), t.TempDir(), l)
			must(t, err)
			r := Replica{&Store{disk: d}}
			admit := func(ops ...op) error { return d.admit(&Batch{size: 1000, ops: ops}, 0) }
			row := op{kind: opAppend}
			for range 2 { // the loans are renewed in between
				must(t, admit(row))
				c.keep(r, 1<<50)
				wantError(t, admit(row), c.refusal)
				for _, borrower := range [][]op{{row, {}}, {{kind: opAppend, vital: true}}} {
					for range 10 {
						must(t, admit(borrower...))
					}
					d.forgiveLoans()
					wantError(t, admit(borrower...), c.refusal)
				}
				must(t, admit(row, op{kind: opDrop}))
				must(t, admit(op{}))
				c.keep(r, 0)
				d.forgiveLoans()
			}
		})
	}
}
