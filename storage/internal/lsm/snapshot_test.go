package lsm

import (
	"errors"
	"testing"
)

func TestASnapshotKeepsItsVersionAndDelaysNoReopening(t *testing.T) {
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	db, err := Open(t.TempDir(), quiet)
	must(err)
	defer db.Close()
	must(db.Append([]Write{{Key: "k", Value: []byte("old")}}))
	s, err := db.Snapshot()
	must(err)
	must(db.Append([]Write{{Key: "k", Delete: true}}))
	v, err := s.View()
	must(err)
	_, found, err := v.Get("k")
	v.Close()
	if must(err); !found {
		t.Error("the snapshot lost a key that was deleted after it")
	}
	must(db.Reopen())
	if _, err := s.View(); !errors.Is(err, errReopened) {
		t.Errorf("a view after reopening: %v", err)
	}
	if s.Close(); len(db.readers) != 0 {
		t.Errorf("versions still pinned: %v", db.readers)
	}
}
