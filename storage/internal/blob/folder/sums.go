package folder

import (
	"bytes"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"

	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/storage/internal/blob"
)

// A summed file is the object's blocks, each followed by its sum, and then a trailer. The trailer
// is a random salt and a seal. A sum covers the salt and the block's number, so a block fits only
// its own place in its own upload. The seal covers the salt, the size, the tenant and the key, so a
// file fits only its own name and length. These sizes are part of the stored format.
const (
	blockSize   = 64 << 10
	sumSize     = 4
	saltSize    = 8
	sealSize    = 8
	trailerSize = saltSize + sealSize
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// summedLength returns the length of the file that holds size bytes.
func summedLength(size int64) int64 {
	return size + (size+blockSize-1)/blockSize*sumSize + trailerSize
}

// summedSize is the inverse of summedLength. It also answers for a length that only damage gives.
func summedSize(length int64) int64 {
	const framed = blockSize + sumSize
	length -= trailerSize
	return max(length-(length+framed-1)/framed*sumSize, 0)
}

type salt [saltSize]byte

func (s salt) sum(number int64, block []byte) uint32 {
	place := binary.LittleEndian.AppendUint64(s[:], uint64(number))
	return crc32.Update(crc32.Checksum(place, castagnoli), castagnoli, block)
}

func (s salt) trailer(tenant id.Tenant, key string, size int64) []byte {
	seal := sha256.Sum256(append(binary.LittleEndian.AppendUint64(s[:], uint64(size)), tenant.String()+key...))
	return append(s[:], seal[:sealSize]...)
}

// writeSummed writes body as a summed file.
func writeSummed(to io.Writer, tenant id.Tenant, key string, body *blob.Body) error {
	var s salt
	_, _ = rand.Read(s[:]) // never fails
	buffer := make([]byte, blockSize+sumSize+trailerSize)
	for number := int64(0); ; number++ {
		n, _ := io.ReadFull(body, buffer[:blockSize]) // body keeps the error
		if err := body.Failure(); err != nil {
			return err
		}
		out := buffer[:n]
		if n > 0 {
			out = binary.LittleEndian.AppendUint32(out, s.sum(number, out))
		}
		if n < blockSize {
			out = append(out, s.trailer(tenant, key, body.Len())...)
		}
		if _, err := to.Write(out); err != nil || n < blockSize {
			return err
		}
	}
}

// summed is a summed file whose seal has been checked. Any error from it means damage.
type summed struct {
	file io.ReaderAt
	salt salt
	size int64
}

func openSummed(file io.ReaderAt, length int64, tenant id.Tenant, key string) (summed, error) {
	s := summed{file: file, size: summedSize(length)}
	if summedLength(s.size) != length {
		return s, fmt.Errorf("no object's file has a length of %d bytes", length)
	}
	trailer := make([]byte, trailerSize)
	if err := readAt(file, trailer, length-trailerSize); err != nil {
		return s, err
	}
	if s.salt = salt(trailer); !bytes.Equal(trailer, s.salt.trailer(tenant, key, s.size)) {
		return s, errors.New("its end is damaged or cut off, or it is another object's file")
	}
	return s, nil
}

// readBlock reads a block and its sum to the start of buffer, and fails unless they match.
func (s summed) readBlock(number int64, buffer []byte) error {
	n, at := min(s.size-number*blockSize, blockSize), number*(blockSize+sumSize)
	if err := readAt(s.file, buffer[:n+sumSize], at); err != nil {
		return err
	}
	if s.salt.sum(number, buffer[:n]) != binary.LittleEndian.Uint32(buffer[n:]) {
		return fmt.Errorf("the block at byte %d does not match its checksum", at)
	}
	return nil
}

// readAt never returns io.EOF, which a caller could take for the object's end.
func readAt(file io.ReaderAt, p []byte, at int64) error {
	_, err := file.ReadAt(p, at)
	if errors.Is(err, io.EOF) {
		return errors.New("it was cut short while it was being read")
	}
	return err
}
