package archive

import (
	"bufio"
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"hash"
	"io"
	"math"
	"strconv"
	"strings"

	"github.com/klauspost/compress/zstd"

	"github.com/tenon-gateway/tenon/internal/fault"
)

// Unbounded is the limit for an archive that the operator chose.
const Unbounded = math.MaxInt64

// Record is a header, and a reader of its body that is valid until the visit ends.
type Record struct {
	Header
	in   *input
	left int64
}

// Read visits an archive's records. Nothing vouches for them until it has returned nil. The file
// may have up to limit bytes, packed and unpacked. A fault in it is fault.BadRequest.
func Read(from io.Reader, t Type, limit int64, visit func(*Record) error) error {
	unpacker, err := zstd.NewReader(&bounded{from, limit, limit}, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(window))
	if err != nil {
		return err
	}
	defer unpacker.Close()
	in := &input{r: bufio.NewReader(&bounded{unpacker, limit, limit}), sum: sha256.New()}
	if err := in.firstLine(t); err != nil {
		return err
	}
	for {
		var sum []byte
		if next, _ := in.r.Peek(1); len(next) == 1 && Kind(next[0]) == end { // an error comes again below
			sum = in.sum.Sum(nil)
		}
		r, err := in.record()
		switch {
		case err != nil:
			return damaged(err)
		case r.Kind == end:
			return in.finish(r, sum)
		case r.Kind == failed:
			return fault.BadRequest.Errorf("the gateway could not finish the %s: %.300q", t, r.Key)
		}
		if err := visit(r); err != nil {
			return err
		}
		if _, err := io.Copy(io.Discard, r); err != nil {
			return err
		}
	}
}

// Copy passes on an archive as it is, and fails unless it is whole.
func Copy(to io.Writer, from io.Reader, t Type) error {
	out := &noting{w: to}
	err := Read(io.TeeReader(from, out), t, Unbounded, func(*Record) error { return nil })
	if out.err != nil {
		return out.err
	}
	return err
}

// noting keeps a failed write apart from a damaged archive.
type noting struct {
	w   io.Writer
	err error
}

func (n *noting) Write(p []byte) (written int, err error) {
	if n.err == nil {
		written, n.err = n.w.Write(p)
	}
	return written, n.err
}

func (r *Record) Read(p []byte) (int, error) {
	if r.left == 0 {
		return 0, io.EOF
	}
	if r.in.pace != nil {
		r.in.pace()
	}
	n, err := r.in.Read(p[:min(int64(len(p)), r.left)])
	if r.left -= int64(n); err != nil {
		err = damaged(err)
	}
	return n, err
}

// Pace has pace called before each read of this record and of later ones.
func (r *Record) Pace(pace func()) { r.in.pace = pace }

// Bytes returns the body, unless it has more than most bytes.
func (r *Record) Bytes(most int64) ([]byte, error) {
	if r.Size > most {
		return nil, fault.TooLarge.Errorf("the record has %d bytes; the limit is %d", r.Size, most)
	}
	body := make([]byte, r.left)
	_, err := io.ReadFull(r, body)
	return body, err
}

// Unexpected returns the error for a record that has no place where it is.
func (r *Record) Unexpected() error {
	return fault.BadRequest.Errorf("the file has a record of kind %q where none belongs", rune(r.Kind))
}

// input hashes what is taken from it.
type input struct {
	r    *bufio.Reader
	sum  hash.Hash
	one  [1]byte
	pace func()
}

func (in *input) Read(p []byte) (int, error) {
	n, err := in.r.Read(p)
	in.sum.Write(p[:n])
	return n, err
}

func (in *input) ReadByte() (byte, error) {
	_, err := io.ReadFull(in, in.one[:])
	return in.one[0], err
}

func (in *input) firstLine(want Type) error {
	line, err := in.r.ReadSlice('\n')
	if err != nil && !errors.Is(err, io.EOF) && !errors.Is(err, bufio.ErrBufferFull) && !errors.Is(err, zstd.ErrMagicMismatch) {
		return damaged(err)
	}
	in.sum.Write(line)
	words := strings.Fields(string(line))
	if err != nil || len(words) != 3 || words[0] != "tenon" {
		return fault.BadRequest.Errorf("the file is not a Tenon %s", want)
	}
	if words[1] != string(want) {
		return fault.BadRequest.Errorf("the file is a Tenon %.20q, not a Tenon %s", words[1], want)
	}
	if words[2] != strconv.Itoa(version) {
		return fault.BadRequest.Errorf("the file has version %.20q and this build reads %d: run a newer tenon", words[2], version)
	}
	return nil
}

func (in *input) record() (*Record, error) {
	kind, err := in.ReadByte()
	if err != nil {
		return nil, err
	}
	var numbers [3]uint64
	for i, most := range [3]uint64{maxKey, math.MaxInt64, math.MaxInt64} {
		if numbers[i], err = binary.ReadUvarint(in); err != nil {
			return nil, err
		}
		if numbers[i] > most {
			return nil, errors.New("a record's header is out of range")
		}
	}
	key := make([]byte, numbers[0])
	_, err = io.ReadFull(in, key)
	return &Record{Header: Header{Kind(kind), string(key), int64(numbers[1]), int64(numbers[2])}, in: in, left: int64(numbers[2])}, err
}

func (in *input) finish(last *Record, sum []byte) error {
	if last.Header != (Header{Kind: end, Size: sha256.Size}) {
		return damaged(errors.New("its last record is malformed"))
	}
	stated, err := last.Bytes(sha256.Size)
	if err != nil {
		return err
	}
	if !bytes.Equal(stated, sum) {
		return damaged(errors.New("its checksum does not match"))
	}
	switch _, err := in.r.ReadByte(); {
	case err == nil:
		return damaged(errors.New("it goes on after its checksum"))
	case !errors.Is(err, io.EOF):
		return damaged(err)
	}
	return nil
}

func damaged(cause error) error {
	if _, explained := errors.AsType[*fault.Error](cause); explained {
		return cause
	}
	if errors.Is(cause, io.EOF) || errors.Is(cause, io.ErrUnexpectedEOF) {
		return fault.BadRequest.Errorf("the file is cut off")
	}
	return fault.BadRequest.Errorf("the file is damaged: %v", cause)
}

type bounded struct {
	r           io.Reader
	limit, left int64
}

func (b *bounded) Read(p []byte) (int, error) {
	n, err := b.r.Read(p)
	if b.left -= int64(n); b.left < 0 {
		return 0, fault.TooLarge.Errorf("the file may have %d bytes, packed or unpacked", b.limit)
	}
	return n, err
}
