package transfer

import (
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/sdk/client"
)

// ReadArchive gives read the file at path and its size, which is -1 if it is not known.
func ReadArchive(path string, read func(r io.Reader, size int64) error) error {
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	defer func() { _ = f.Close() }()
	size := int64(-1)
	if info, err := f.Stat(); err == nil && info.IsDir() {
		return fmt.Errorf("%s is a folder: name a file", path)
	} else if err == nil && info.Mode().IsRegular() {
		size = info.Size()
	}
	return read(f, size)
}

// Upload gives put the file at path and its size, which is -1 if it is not known. If the client
// logs in by itself and its token is refused, a file that can be read again gets a second try.
func Upload(path string, logsIn bool, put func(body io.Reader, size int64) error) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer func() { _ = file.Close() }()
	info, err := file.Stat()
	switch {
	case err != nil:
		return err
	case info.IsDir():
		return fmt.Errorf("%s is a folder: an object is one file", path)
	case !info.Mode().IsRegular() || info.Size() == 0: // its size says nothing
		return put(file, -1)
	}
	err = put(io.NewSectionReader(file, 0, info.Size()), info.Size())
	// The client has dropped a stale token by now, but cannot send a stream twice.
	if e, ok := errors.AsType[*client.Error](err); ok && e.Code == string(fault.Unauthenticated) && logsIn {
		err = put(io.NewSectionReader(file, 0, info.Size()), info.Size())
	}
	return err
}
