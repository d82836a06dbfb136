package lsm

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"
	"time"
)

const kib, mib = 1 << 10, 1 << 20

// openSmall has logs fill after a few MiB.
func openSmall(t testing.TB, dir string, config Options) *DB {
	d, err := Open(dir, config)
	must(t, err)
	t.Cleanup(func() { must(t, d.Close()) })
	d.options.MemTableSize, d.options.BaseTableSize, d.options.BaseLevelSize, d.options.ValueLogMaxEntries = 2*mib, 256*kib, mib, 7
	must(t, d.Reopen())
	return d
}

func key(i int) string { return fmt.Sprintf("k%06d", i) }

// value does not compress, and differs for each key and round.
func value(i, round, size int) []byte {
	v := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(i), byte(i >> 8), byte(i >> 16), byte(round), byte(round >> 8)}).Read(v)
	return v
}

// put writes the keys from first to before end, about 128 KiB at a time.
func put(t testing.TB, d *DB, first, end, round, size int) {
	t.Helper()
	for i := first; i < end; {
		var page []Write
		for ; i < end && len(page)*size < 128*kib; i++ {
			page = append(page, Write{Key: key(i), Value: value(i, round, size)})
		}
		must(t, d.Append(page))
	}
}

func remove(t testing.TB, d *DB, first, end, step int) {
	t.Helper()
	for i := first; i < end; {
		var page []Write
		for ; i < end && len(page) < 500; i += step {
			page = append(page, Write{Key: key(i), Delete: true})
		}
		must(t, d.Append(page))
	}
}

// holds closes v. A size of -1 wants the keys absent.
func holds(t testing.TB, v View, first, end, round, size int) {
	t.Helper()
	defer v.Close()
	for i := first; i < end; i++ {
		item, found, err := v.Get(key(i))
		var got []byte
		if found {
			got, err = item.Value()
		}
		if must(t, err); found != (size >= 0) || found && !bytes.Equal(got, value(i, round, size)) {
			t.Fatalf("%s: found is %v, with %d bytes; want %d bytes of round %d", key(i), found, len(got), size, round)
		}
	}
}

func names(t testing.TB, dir, pattern string) []string {
	found, err := filepath.Glob(filepath.Join(dir, pattern))
	must(t, err)
	return found
}

func sizeOf(t testing.TB, dir, pattern string) (size int64) {
	for _, name := range names(t, dir, pattern) {
		if info, err := os.Stat(name); err == nil && info.Size() != 2*valueLogSize {
			size += info.Size()
		}
	}
	return size
}

// find returns the file that holds some bytes, and where.
func find(t testing.TB, dir, pattern string, wanted []byte) (file string, at int64) {
	t.Helper()
	for _, name := range names(t, dir, pattern) {
		if i := bytes.Index(head(t, name), wanted[8:40]); i >= 0 {
			return name, int64(i)
		}
	}
	t.Fatalf("no file %s has the value", pattern)
	return "", 0
}

// head leaves out the sparse end of an open log.
func head(t testing.TB, file string) []byte {
	f, err := os.Open(file)
	must(t, err)
	defer f.Close()
	data := make([]byte, 4*mib)
	n, _ := f.ReadAt(data, 0)
	return data[:n]
}

func overwrite(t testing.TB, file string, at int64, data []byte) {
	f, err := os.OpenFile(file, os.O_WRONLY, 0)
	must(t, err)
	_, err = f.WriteAt(data, at)
	must(t, errors.Join(err, f.Close()))
}

func flip(t testing.TB, file string, at int64) {
	overwrite(t, file, at, []byte{head(t, file)[at] ^ 1})
}

// crash returns a copy of an open database's files, as kill -9 would leave them.
func crash(t testing.TB, from string) string {
	dir := t.TempDir()
	for _, name := range names(t, from, "*") {
		info, err := os.Stat(name)
		must(t, err)
		to := filepath.Join(dir, info.Name())
		must(t, errors.Join(os.WriteFile(to, bytes.TrimRight(head(t, name), "\x00"), 0o600), os.Truncate(to, info.Size())))
	}
	return dir
}

func wantDamage(t testing.TB, err error, file string) {
	t.Helper()
	if damage, ok := errors.AsType[*Damage](err); !ok || damage.File != file {
		t.Fatalf("got %v, want damage in %s", err, file)
	}
}

func eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(2 * time.Minute); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

func roomy() (int64, bool) { return 1 << 40, false }

func short(free int64) Room { return func() (int64, bool) { return free, true } }
