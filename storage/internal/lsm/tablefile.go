package lsm

import (
	"bufio"
	"encoding/binary"
	"hash/crc32"
	"io"
	"os"
	"slices"

	"github.com/dgraph-io/badger/v4/fb"
	"github.com/dgraph-io/badger/v4/pb"
	"github.com/dgraph-io/badger/v4/table"
	"github.com/dgraph-io/badger/v4/y"
	"github.com/klauspost/compress/snappy"
	"google.golang.org/protobuf/proto"
)

// maxBlock is more than any block unpacks to: one with a value of under 1 MiB holds nothing else.
const maxBlock = 4 << 20

// tableFile reads a table without Badger, whose own check panics at most kinds of damage, and is
// answered by its cache. A table is blocks packed with snappy, and then an index:
//
//	block:  entries | checksum | the checksum's length (4 bytes)
//	end:    index | its length (4) | checksum | the checksum's length (4)
type tableFile struct {
	*os.File
	index *fb.TableIndex
}

func tablePath(dir string, id uint64) string { return table.NewFilename(id, dir) }

// withTable checks a table's index, and hands the table to use.
func withTable(dir string, id uint64, use func(tableFile) error) error {
	path := tablePath(dir, id)
	f, err := os.Open(path)
	if err != nil {
		return asDamage(path, err)
	}
	defer f.Close()
	t := tableFile{File: f}
	if t.index, err = t.readIndex(); err == nil {
		err = use(t)
	}
	return asDamage(path, err)
}

func (t tableFile) readIndex() (*fb.TableIndex, error) {
	end, err := t.Seek(0, io.SeekEnd)
	bad := damaged(t.Name(), "its index does not match its checksum")
	// field steps back over a length, and over as many bytes before it.
	field := func() []byte {
		var length [4]byte
		if end -= 4; err == nil && end < 0 {
			err = bad
		}
		if err == nil {
			_, err = t.ReadAt(length[:], end)
		}
		size := int64(binary.BigEndian.Uint32(length[:]))
		if end -= size; err == nil && (size == 0 || end < 0) {
			err = bad
		}
		if err != nil {
			return nil
		}
		data := make([]byte, size)
		_, err = t.ReadAt(data, end)
		return data
	}
	sum, index := field(), field()
	if err != nil {
		return nil, err
	}
	if !matches(index, sum) {
		return nil, bad
	}
	return fb.GetRootAsTableIndex(index, 0), nil
}

func matches(data, checksum []byte) bool {
	var want pb.Checksum
	return len(data) > 0 && proto.Unmarshal(checksum, &want) == nil && want.Algo == pb.Checksum_CRC32C &&
		want.Sum == uint64(crc32.Checksum(data, y.CastagnoliCrcTable))
}

func (t tableFile) block(i int) (b fb.BlockOffset) {
	t.index.Offsets(&b, i)
	return b
}

// blocksSize returns how many bytes come before the index.
func (t tableFile) blocksSize() int64 {
	last := t.block(t.index.OffsetsLength() - 1)
	return int64(last.Offset()) + int64(last.Len())
}

func (t tableFile) checkBlocks() error {
	r := bufio.NewReaderSize(io.NewSectionReader(t, 0, t.blocksSize()), 1<<20)
	var packed, data []byte
	for i := range t.index.OffsetsLength() {
		b := t.block(i)
		packed = slices.Grow(packed[:0], int(b.Len()))[:b.Len()]
		if _, err := io.ReadFull(r, packed); err != nil {
			return err
		}
		size, err := snappy.DecodedLen(packed)
		if err == nil && size >= 4 && size <= maxBlock {
			if data, err = snappy.Decode(data[:cap(data)], packed); err == nil {
				at := int64(size) - 4 - int64(binary.BigEndian.Uint32(data[size-4:]))
				if at >= 0 && matches(data[:at], data[at:size-4]) {
					continue
				}
			}
		}
		return damaged(t.Name(), "the block at byte %d does not match its checksum", b.Offset())
	}
	return nil
}
