// Package archive is the file format of backups and exports: a zstd stream of records that ends
// with their checksum. docs/reference/archives.md describes it.
package archive

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"hash"
	"io"

	"github.com/klauspost/compress/zstd"

	"github.com/tenon-gateway/tenon/internal/fault"
)

// Type is what an archive is for. It is named in the first line.
type Type string

// The types.
const (
	Backup Type = "backup"
	Export Type = "export"
)

// Kind says what a record holds.
type Kind byte

// The kinds. A reader refuses those that its type of archive does not have.
const (
	Tenant Kind = 'T'
	Object Kind = 'O'

	Format Kind = 'F'
	File   Kind = 'f'
	Entry  Kind = 'E'

	KV        Kind = 'K'
	State     Kind = 'S'
	Alarm     Kind = 'A'
	Shadow    Kind = 'H'
	Device    Kind = 'D'
	Plugin    Kind = 'P'
	AuditKeys Kind = 'J'
	AuditRows Kind = 'L'

	end    Kind = '.'
	failed Kind = '!'
)

const (
	version = 1
	maxKey  = 64 << 10
	// window is what a reader has to hold, whatever the file asks for.
	window = 8 << 20
)

// Header describes a record, whose body has Size bytes.
type Header struct {
	Kind      Kind
	Key       string
	ExpiresAt int64 // Unix seconds; 0 is never
	Size      int64
}

// Writer adds records to an archive.
type Writer struct {
	// Pace, if set, is called before each write of up to 32 KiB.
	Pace func()

	out    io.Writer
	sum    hash.Hash
	header []byte
	torn   bool // a record is unfinished, so nothing can follow it
}

// Write makes an archive of what fill adds. If fill fails, the archive gets no checksum, and tells
// its reader why if it can.
func Write(to io.Writer, t Type, fill func(*Writer) error) error {
	packer, err := zstd.NewWriter(to, zstd.WithEncoderConcurrency(1), zstd.WithWindowSize(window))
	if err != nil {
		return err
	}
	w := &Writer{sum: sha256.New()}
	w.out = &pacedWriter{w, io.MultiWriter(packer, w.sum)}
	if _, err = fmt.Fprintf(w.out, "tenon %s %d\n", t, version); err == nil {
		err = fill(w)
	}
	if err == nil {
		err = w.Add(end, "", w.sum.Sum(nil), 0)
	} else if !w.torn {
		_ = w.Add(failed, fault.From(err).Message, nil, 0) // without it the archive is refused as cut off
	}
	if closeErr := packer.Close(); err == nil {
		err = closeErr
	}
	return err
}

type pacedWriter struct {
	of *Writer
	to io.Writer
}

func (w *pacedWriter) Write(p []byte) (int, error) {
	if w.of.Pace != nil {
		w.of.Pace()
	}
	return w.to.Write(p)
}

// Add writes a record.
func (w *Writer) Add(kind Kind, key string, body []byte, expiresAt int64) error {
	return w.Copy(Header{kind, key, expiresAt, int64(len(body))}, bytes.NewReader(body))
}

// Copy writes a record whose body is streamed.
func (w *Writer) Copy(h Header, body io.Reader) error {
	if len(h.Key) > maxKey {
		return fmt.Errorf("a key of %d bytes does not fit an archive", len(h.Key))
	}
	b := append(w.header[:0], byte(h.Kind))
	for _, n := range []int64{int64(len(h.Key)), h.ExpiresAt, h.Size} {
		b = binary.AppendUvarint(b, uint64(n))
	}
	w.header, w.torn = append(b, h.Key...), true
	if _, err := w.out.Write(w.header); err != nil {
		return err
	}
	if _, err := io.CopyN(w.out, body, h.Size); errors.Is(err, io.EOF) {
		return fmt.Errorf("%.200q is shorter than its %d bytes", h.Key, h.Size)
	} else if err != nil {
		return err
	}
	w.torn = false
	return nil
}
