package audit

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"strconv"

	"github.com/klauspost/compress/zstd"

	"github.com/tenon-gateway/tenon/internal/chain"
	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/storage"
)

// A segment is the rows of one log from one flush, stored under the seq of its last row:
//
//	count (uvarint) | the hash before each row (32 bytes each) | zstd of each record after its length (uvarint)
//
// The hashes stay outside the zstd frame, where they would only slow it. A head is the last seq
// (8 bytes, big-endian) and that row's hash.

const (
	ulidSize = len(id.ULID{})
	// maxSegment bounds what a damaged segment can unpack to.
	maxSegment = 64 << 20
)

var (
	errDamaged = errors.New("damaged audit segment")

	decoder, _ = zstd.NewReader(nil, zstd.WithDecoderMaxMemory(maxSegment), zstd.WithDecoderConcurrency(2))
)

type head struct {
	seq  int64
	hash [sha256.Size]byte
}

func parseHead(b []byte) (h head, err error) {
	switch len(b) {
	case 0:
	case 8 + sha256.Size:
		h.seq = int64(binary.BigEndian.Uint64(b))
		copy(h.hash[:], b[8:])
	default: // starting the chain again would overwrite its rows
		err = errors.New("damaged audit chain head")
	}
	return h, err
}

func (h head) encode() []byte {
	return append(binary.BigEndian.AppendUint64(make([]byte, 0, 8+sha256.Size), uint64(h.seq)), h.hash[:]...)
}

func segmentKey(lastSeq int64) string { return fmt.Sprintf("%016x", lastSeq) }

// NewSealer returns the function with which a store's committer extends the chains.
func NewSealer() storage.Sealer {
	encoder, _ := zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithEncoderConcurrency(1),
		zstd.WithEncoderCRC(false), zstd.WithNoEntropyCompression(true)) // fails only on a bad option
	var plain, hashed []byte
	return func(tenant id.Tenant, stored []byte, records [][]byte) (storage.Record, []byte, error) {
		h, err := parseHead(stored)
		if err != nil {
			return storage.Record{}, nil, fmt.Errorf("tenant %s: %w", tenant, err)
		}
		segment := binary.AppendUvarint(make([]byte, 0, 256+len(records)*96), uint64(len(records)))
		plain = plain[:0]
		for _, record := range records {
			segment = append(segment, h.hash[:]...)
			plain = append(binary.AppendUvarint(plain, uint64(len(record))), record...)
			h.seq++
			hashed = appendHashed(hashed[:0], tenant, record, h.seq, h.hash[:])
			h.hash = sha256.Sum256(hashed)
		}
		return storage.Record{Key: segmentKey(h.seq), Value: encoder.EncodeAll(plain, segment)}, h.encode(), nil
	}
}

// appendHashed appends what a row's hash covers.
func appendHashed(dst []byte, tenant id.Tenant, record []byte, seq int64, prev []byte) []byte {
	ulid := id.ULID(record[:ulidSize])
	dst = append(append(append(ulid.Append(dst), separator), tenant.String()...), separator)
	dst = append(strconv.AppendInt(dst, ulid.Time().Unix(), 10), separator)
	return appendFilled(dst, record[ulidSize:], seq, prev)
}

// appendFilled appends part of a record with its marks replaced.
func appendFilled(dst, part []byte, seq int64, prev []byte) []byte {
	before, rest, _ := bytes.Cut(part, []byte{prevMark})
	between, after, _ := bytes.Cut(rest, []byte{seqMark})
	dst = append(hex.AppendEncode(append(dst, before...), prev), between...)
	return append(strconv.AppendInt(dst, seq, 10), after...)
}

// unpacked is a segment whose records have not been looked at.
type unpacked struct {
	first, last   int64
	hashes, plain []byte
}

// unpack decompresses a segment into buffer's capacity.
func unpack(segment storage.Record, buffer []byte) (u unpacked, err error) {
	u.last, err = strconv.ParseInt(segment.Key, 16, 64)
	count, width := binary.Uvarint(segment.Value)
	if err != nil || width <= 0 || count > uint64((len(segment.Value)-width)/sha256.Size) {
		return u, errDamaged
	}
	// Rows pages by key, and would go round for ever on one that sorts out of place.
	if segment.Key != segmentKey(u.last) || count == 0 || int64(count) > u.last {
		return u, errDamaged
	}
	u.first, u.hashes = u.last-int64(count)+1, segment.Value[width:]
	if u.plain, err = decoder.DecodeAll(u.hashes[count*sha256.Size:], buffer[:0]); err != nil {
		return u, fmt.Errorf("%w: %w", errDamaged, err)
	}
	return u, nil
}

// each visits the records in order, with the hash before each.
func (u unpacked) each(visit func(seq int64, record, prev []byte) error) error {
	for seq := u.first; seq <= u.last; seq++ {
		size, width := binary.Uvarint(u.plain)
		if width <= 0 || size < uint64(ulidSize) || size > uint64(len(u.plain)-width) {
			return errDamaged
		}
		if err := visit(seq, u.plain[width:width+int(size)], u.hashes[:sha256.Size]); err != nil {
			return err
		}
		u.plain, u.hashes = u.plain[width+int(size):], u.hashes[sha256.Size:]
	}
	if len(u.plain) > 0 {
		return errDamaged
	}
	return nil
}

// readSegment returns a segment's rows, and the seq of the first.
func readSegment(tenant id.Tenant, segment storage.Record) (rows []chain.Row, first int64, err error) {
	u, err := unpack(segment, nil)
	if err != nil {
		return nil, 0, err
	}
	err = u.each(func(seq int64, record, prev []byte) error {
		parts := bytes.SplitN(record[ulidSize:], []byte{separator}, 3)
		if len(parts) != 3 {
			return errDamaged
		}
		ulid := id.ULID(record[:ulidSize])
		rows = append(rows, chain.Row{
			AuditID: ulid.String(), TenantID: tenant.String(), EventAt: ulid.Time().Unix(),
			ActorDID: string(parts[0]), EventType: string(parts[1]),
			PayloadJSON:   string(appendFilled(nil, parts[2], seq, prev)),
			PrevAuditHash: hex.EncodeToString(prev),
		})
		return nil
	})
	if err != nil {
		return nil, 0, err
	}
	return rows, u.first, nil
}
