package cluster

import (
	"bufio"
	"encoding/binary"
	"errors"
	"io"

	"github.com/klauspost/compress/zstd"

	"github.com/tenon-gateway/tenon/storage"
)

const maxPage = 256 << 20

// scanner gives a shard's keys, a page at a time.
type scanner func(page func([]storage.Write) error) error

// writePages writes the content of a snapshot: zstd of pages of writes, each after its length.
func writePages(to io.Writer, scan scanner) error {
	packed, _ := zstd.NewWriter(to, zstd.WithEncoderConcurrency(1), zstd.WithEncoderLevel(zstd.SpeedFastest)) // fails only on a bad option
	var page []byte
	err := scan(func(writes []storage.Write) error {
		page = appendWrites(page[:0], writes)
		_, err := packed.Write(binary.AppendUvarint(nil, uint64(len(page))))
		if err == nil {
			_, err = packed.Write(page)
		}
		return err
	})
	if err == nil {
		_, err = packed.Write([]byte{0})
	}
	if err != nil {
		return err
	}
	return packed.Close()
}

func readPages(from io.Reader, apply func([]storage.Write) error) error {
	unpacked, err := zstd.NewReader(from, zstd.WithDecoderConcurrency(1))
	if err != nil {
		return err
	}
	defer unpacked.Close()
	for r := bufio.NewReader(unpacked); ; {
		size, err := binary.ReadUvarint(r)
		if err != nil || size > maxPage {
			return errors.Join(errDamaged, err)
		}
		if size == 0 {
			_, err := io.Copy(io.Discard, r) // the checksums come at the end
			return err
		}
		page := make([]byte, size)
		if _, err := io.ReadFull(r, page); err != nil {
			return err
		}
		writes, err := decodeWrites(page)
		if err == nil {
			err = apply(writes)
		}
		if err != nil {
			return err
		}
	}
}
