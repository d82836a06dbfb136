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

// readSegment returns a segment's rows, and the seq of the first.
func readSegment(tenant id.Tenant, segment storage.Record) (rows []chain.Row, first int64, err error) {
	last, err := strconv.ParseInt(segment.Key, 16, 64)
	count, width := binary.Uvarint(segment.Value)
	if err != nil || width <= 0 || count > uint64((len(segment.Value)-width)/sha256.Size) {
		return nil, 0, errDamaged
	}
	// Rows pages by key, and would go round for ever on one that sorts out of place.
	if segment.Key != segmentKey(last) || count == 0 || int64(count) > last {
		return nil, 0, errDamaged
	}
	hashes, packed := segment.Value[width:], segment.Value[width+int(count)*sha256.Size:]
	plain, err := decoder.DecodeAll(packed, nil)
	if err != nil {
		return nil, 0, fmt.Errorf("%w: %w", errDamaged, err)
	}
	first = last - int64(count) + 1
	for i := range int(count) {
		size, width := binary.Uvarint(plain)
		if width <= 0 || size < uint64(ulidSize) || size > uint64(len(plain)-width) {
			return nil, 0, errDamaged
		}
		record, prev := plain[width:width+int(size)], hashes[i*sha256.Size:][:sha256.Size]
		plain = plain[width+int(size):]
		parts := bytes.SplitN(record[ulidSize:], []byte{separator}, 3)
		if len(parts) != 3 {
			return nil, 0, errDamaged
		}
		ulid := id.ULID(record[:ulidSize])
		rows = append(rows, chain.Row{
			AuditID: ulid.String(), TenantID: tenant.String(), EventAt: ulid.Time().Unix(),
			ActorDID: string(parts[0]), EventType: string(parts[1]),
			PayloadJSON:   string(appendFilled(nil, parts[2], first+int64(i), prev)),
			PrevAuditHash: hex.EncodeToString(prev),
		})
	}
	if len(plain) > 0 {
		return nil, 0, errDamaged
	}
	return rows, first, nil
}
