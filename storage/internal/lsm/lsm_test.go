package lsm

import (
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

var quiet = Options{Log: slog.New(slog.DiscardHandler)}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t testing.TB, dir string) *DB {
	d, err := Open(dir, quiet)
	must(t, err)
	t.Cleanup(func() { must(t, d.Close()) })
	return d
}

func view(t *testing.T, d *DB) View {
	v, err := d.View()
	must(t, err)
	return v
}

func wantAndClose(t *testing.T, v View, want string) {
	t.Helper()
	defer v.Close()
	var got string
	v.Scan("", "", func(item Item) bool {
		value, err := item.Value()
		must(t, err)
		got += item.Key() + "=" + string(value) + " "
		return true
	})
	if got != want {
		t.Errorf("the view holds %q, want %q", got, want)
	}
}

func TestAppendsAreAtomicAndViewsAreSnapshots(t *testing.T) {
	dir := t.TempDir()
	d := open(t, dir)
	must(t, d.Append([]Write{{Key: "a", Value: []byte("1")}, {Key: "b"}, {Key: "expired", ExpiresAt: 1}}))
	before := view(t, d)
	must(t, d.Append([]Write{{Key: "a", Value: []byte("2")}, {Key: "b", Delete: true}}))
	wantAndClose(t, before, "a=1 b= ")
	if d.Append([]Write{{Key: "c"}, {Key: strings.Repeat("k", 70_000)}}) == nil {
		t.Error("an oversized key was accepted")
	}
	must(t, d.Close())
	if _, err := d.View(); !errors.Is(err, errClosed) {
		t.Errorf("a view of a closed database gave %v", err)
	}

	d = open(t, dir)
	wantAndClose(t, view(t, d), "a=2 ")
	must(t, d.Append([]Write{{Key: "a", Value: []byte("3")}}))
	wantAndClose(t, view(t, d), "a=3 ")
}

func TestSizeIsExactWithoutReadingTheValue(t *testing.T) {
	d := open(t, t.TempDir())
	for _, size := range []int{0, 1, largeValue - 1, largeValue, 1<<21 - 1, 1 << 21, 1<<21 + 1} {
		for _, w := range []Write{{Key: "k"}, {Key: strings.Repeat("k", 120), ExpiresAt: 1 << 40}} {
			w.Value = make([]byte, size)
			must(t, d.Append([]Write{w}))
			v := view(t, d)
			item, _, err := v.Get(w.Key)
			if must(t, err); item.Size() != int64(size) {
				t.Errorf("a value of %d bytes has the size %d", size, item.Size())
			}
			v.Close()
		}
	}
}

func TestASecondOpenIsRefused(t *testing.T) {
	dir := t.TempDir()
	open(t, dir)
	if _, err := Open(dir, quiet); !errors.Is(err, ErrLocked) {
		t.Errorf("got %v", err)
	}
}

func TestTheFolderIsSyncedWithTheAppendThatBeginsALog(t *testing.T) {
	d := openSmall(t, t.TempDir(), quiet)
	var synced []string
	syncFolder = func(f *os.File) error {
		synced = names(t, d.dir, "*[gm]") // .vlog and .mem
		return f.Sync()
	}
	defer func() { syncFolder = (*os.File).Sync }()
	for _, size := range []int{largeValue - 1, 1 << 20} {
		before := names(t, d.dir, "*[gm]")
		for begun := ""; begun == ""; {
			must(t, d.Append([]Write{{Key: "k", Value: make([]byte, size)}}))
			for _, name := range names(t, d.dir, "*[gm]") {
				if !slices.Contains(before, name) {
					begun = name
				}
			}
			if begun != "" && !slices.Contains(synced, begun) {
				t.Errorf("the folder was not synced after %s began", begun)
			}
		}
	}
}

func TestTheLargestValueOfAnyGatewayFits(t *testing.T) {
	must(t, open(t, t.TempDir()).Append([]Write{{Key: "a", Value: make([]byte, 65*mib)}}))
}

func TestRootFollowsNoLinkInAnothersFolder(t *testing.T) {
	if os.Geteuid() != 0 {
		t.Skip("needs root")
	}
	dir, other := t.TempDir(), filepath.Join(t.TempDir(), "other")
	must(t, errors.Join(os.WriteFile(other, []byte("kept"), 0o600), os.Symlink(other, filepath.Join(dir, markFile)), os.Chown(dir, 1, 1)))
	if _, err := Open(dir, quiet); err == nil || string(head(t, other)) != "kept" {
		t.Errorf("got %v, and the file holds %q", err, head(t, other))
	}
}

func TestALogFromHigherLimitsOpens(t *testing.T) {
	d := open(t, t.TempDir())
	put(t, d, 0, 100, 0, 32*kib)
	crashed := &DB{dir: crash(t, d.dir), config: quiet, log: quiet.Log, failure: newFailure(), upkeep: newUpkeep(), readers: map[uint64]int{}}
	crashed.options = d.options.WithDir(crashed.dir).WithValueDir(crashed.dir).WithMemTableSize(mib).WithLogger(logger{crashed})
	must(t, crashed.openFirst())
	holds(t, view(t, crashed), 0, 100, 0, 32*kib)
	must(t, crashed.Close())
}
