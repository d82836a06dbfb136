package lsm

import (
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/dgraph-io/badger/v4/y"
)

const (
	markFile = "SYNCED"
	markSize = 3*8 + sumSize
)

// mark says how far the logs must reach. Badger takes damage in a log for the torn end that a crash
// leaves, and drops all that follows it without a word.
//
// The mark is written after each sync, and itself synced only now and then. So it is never ahead of
// the logs, and is behind them only after a power cut.
type mark struct {
	file    *os.File
	base    uint64 // the version at which the mark was made; it says nothing of those before
	version uint64 // of the last append, or 0 if there is no mark
	large   uint64 // of the last append to a value log, or 0 if that log has been emptied
}

// readMark takes a damaged mark for none.
func readMark(dir string) (m mark, err error) {
	data, err := os.ReadFile(filepath.Join(dir, markFile))
	if errors.Is(err, fs.ErrNotExist) {
		return m, nil
	}
	if len(data) == markSize && crc32.Checksum(data[:24], y.CastagnoliCrcTable) == binary.BigEndian.Uint32(data[24:]) {
		m.base, m.version, m.large = binary.BigEndian.Uint64(data), binary.BigEndian.Uint64(data[8:]), binary.BigEndian.Uint64(data[16:])
	}
	return m, err
}

// open makes the mark, at the given version, if there is none.
func (m *mark) open(dir string, version uint64) (err error) {
	if *m, err = readMark(dir); err != nil {
		return err
	}
	if m.version == 0 {
		m.base, m.version = version, version
	}
	if m.file, err = os.OpenFile(filepath.Join(dir, markFile), os.O_WRONLY|os.O_CREATE, 0o600); err != nil {
		return err
	}
	return errors.Join(m.write(), m.file.Truncate(markSize))
}

func (m *mark) advance(version uint64, hasLarge bool) {
	if m.version = version; hasLarge {
		m.large = version
	}
	_ = m.write() // a mark that is behind does no harm
}

func (m *mark) write() error {
	if m.file == nil {
		return nil
	}
	data := make([]byte, 0, markSize)
	for _, n := range [...]uint64{m.base, m.version, m.large} {
		data = binary.BigEndian.AppendUint64(data, n)
	}
	_, err := m.file.WriteAt(binary.BigEndian.AppendUint32(data, crc32.Checksum(data, y.CastagnoliCrcTable)), 0)
	return err
}

func (m *mark) close() error {
	if m.file == nil {
		return nil
	}
	return errors.Join(m.file.Sync(), m.file.Close())
}
