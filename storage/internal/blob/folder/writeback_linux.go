package folder

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

// writeBack hands the disk what has been written to part of f, and waits for it. It makes nothing
// durable. An error that it returns is one that a later sync would no longer report.
func writeBack(f *os.File, offset, length int64) error {
	err := unix.SyncFileRange(int(f.Fd()), offset, length, unix.SYNC_FILE_RANGE_WRITE_AND_WAIT)
	if errors.Is(err, errors.ErrUnsupported) || errors.Is(err, unix.EPERM) || errors.Is(err, unix.EINVAL) { // as in some sandboxes
		return nil
	}
	return err
}
