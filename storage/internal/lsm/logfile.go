package lsm

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"github.com/dgraph-io/badger/v4/y"
	"golang.org/x/sys/unix"
)

// Both kinds of log are a header and then entries:
//
//	flags (2 bytes) | three varints: key's length, value's length, expiry | key, version | value | CRC-32C
const (
	logHeaderSize = 20
	flagsSize     = 2
	versionSize   = 8
	sumSize       = 4
	maxKeySize    = 1 << 16

	// flagEnd marks the entry that ends a transaction in a write-ahead log.
	flagEnd = 1 << 7
)

// logKind is the pattern of the names of one kind of log.
type logKind string

const (
	writeAheadLogs logKind = "%05d.mem"
	valueLogs      logKind = "%06d.vlog"
)

func (k logKind) path(dir string, id int) string {
	return filepath.Join(dir, fmt.Sprintf(string(k), id))
}

type logFile struct {
	id   int
	path string
	size int64
	used int64 // on the disk, since a log that is being written is sparse
}

// list returns the logs from the oldest.
func (k logKind) list(dir string) (files []logFile, err error) {
	entries, err := os.ReadDir(dir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	for _, e := range entries {
		number, isLog := strings.CutSuffix(e.Name(), filepath.Ext(string(k)))
		id, notNumber := strconv.Atoi(number)
		if !isLog || notNumber != nil {
			continue
		}
		if info, failed := e.Info(); failed == nil {
			files = append(files, logFile{id, filepath.Join(dir, e.Name()), info.Size(), usedBy(info)})
		} else if !errors.Is(failed, fs.ErrNotExist) {
			return nil, failed
		}
	}
	slices.SortFunc(files, func(a, b logFile) int { return cmp.Compare(a.id, b.id) })
	return files, err
}

// Logged returns the bytes in the write-ahead logs in dir, which Badger will copy into tables.
func Logged(dir string) (size int64) {
	files, _ := writeAheadLogs.list(dir)
	for _, f := range files {
		size += f.used
	}
	return size
}

// logEntry is valid only during the visit that is given it.
type logEntry struct {
	flags      byte
	key, value []byte
	version    uint64
	expiresAt  int64
	size       int64
}

// walk visits the entries in order, and returns where the last good one ends. What follows that is
// damage, unless it is all zeros. Unless whole is set, walk reads no values and checks no sums.
func (l logFile) walk(whole bool, visit func(logEntry) error) (end int64, err error) {
	f, err := os.Open(l.path)
	if err != nil {
		return 0, asDamage(l.path, err)
	}
	defer f.Close()
	w := window{file: f, ahead: 2 << 10}
	if whole {
		w.ahead = 1 << 20
	}
	for end = min(logHeaderSize, l.size); end < l.size; {
		e, err := l.entryAt(&w, end, whole)
		if err == nil && e.size == 0 {
			return end, asDamage(l.path, l.checkZeros(&w, end, whole))
		}
		if err = asDamage(l.path, err); err == nil {
			err = visit(e)
		}
		if err != nil {
			return end, err
		}
		end += e.size
	}
	return end, nil
}

// entryAt returns the zero entry where none has been written.
func (l logFile) entryAt(w *window, at int64, whole bool) (e logEntry, err error) {
	header, err := w.read(at, min(l.size-at, flagsSize+3*binary.MaxVarintLen64))
	if err != nil || isZero(header) {
		return e, err
	}
	bad := func() error { return damaged(l.path, "the entry at byte %d does not match its checksum", at) }
	var fields [3]uint64
	start := int64(flagsSize)
	for i := range fields {
		var width int
		if fields[i], width = binary.Uvarint(header[min(start, int64(len(header))):]); width <= 0 {
			return e, bad()
		}
		start += int64(width)
	}
	if fields[0] <= versionSize || fields[0] > maxKeySize || fields[1] > uint64(l.size) {
		return e, bad()
	}
	keyEnd := start + int64(fields[0])
	e = logEntry{flags: header[0], expiresAt: int64(fields[2]), size: keyEnd + int64(fields[1]) + sumSize}
	wanted := keyEnd
	if whole {
		wanted = e.size
	}
	if at+e.size > l.size {
		return e, bad()
	}
	data, err := w.read(at, wanted)
	if err != nil {
		return e, err
	}
	if e.key, e.version = y.ParseKey(data[start:keyEnd]), y.ParseTs(data[start:keyEnd]); !whole {
		return e, nil
	}
	if e.value = data[keyEnd : e.size-sumSize]; crc32.Checksum(data[:e.size-sumSize], y.CastagnoliCrcTable) != binary.BigEndian.Uint32(data[e.size-sumSize:]) {
		return e, bad()
	}
	return e, nil
}

func (l logFile) checkZeros(w *window, from int64, whole bool) error {
	for at := from; whole && at < l.size; at += w.ahead {
		if at = w.nextData(at, l.size); at == l.size {
			break
		}
		data, err := w.read(at, min(l.size-at, w.ahead))
		if err != nil {
			return err
		}
		if !isZero(data) {
			return damaged(l.path, "the entry at byte %d has been wiped", from)
		}
	}
	return nil
}

func isZero(data []byte) bool { return bytes.Count(data, []byte{0}) == len(data) }

// window reads a file in pieces of at least ahead bytes.
type window struct {
	file  *os.File
	ahead int64
	start int64
	data  []byte
}

func (w *window) read(at, size int64) ([]byte, error) {
	if at < w.start || at+size > w.start+int64(len(w.data)) {
		wanted := int(max(size, w.ahead))
		w.data = slices.Grow(w.data[:0], wanted)[:wanted]
		n, err := w.file.ReadAt(w.data, at)
		if w.start, w.data = at, w.data[:n]; int64(n) < size {
			return nil, cmp.Or(err, io.ErrUnexpectedEOF)
		}
	}
	return w.data[at-w.start:][:size], nil
}

// nextData skips a hole, where the system can tell of one.
func (w *window) nextData(at, size int64) int64 {
	next, err := w.file.Seek(at, unix.SEEK_DATA)
	if errors.Is(err, syscall.ENXIO) {
		return size
	} else if err != nil {
		return at
	}
	return min(next, size)
}
