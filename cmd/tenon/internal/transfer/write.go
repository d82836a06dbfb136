package transfer

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/tenon-gateway/tenon/internal/fsync"
)

// Save puts all of r in the file at path, which keeps its old content if that fails. A file that
// is replaced keeps its mode, and a link to it stays a link. A pipe or a device is written in place.
func Save(path string, r io.Reader) error {
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	old, err := os.Stat(path)
	mode := os.FileMode(0o666)
	switch {
	case err != nil:
	case old.IsDir():
		return fmt.Errorf("%s is a folder: name a file", path)
	case old.Mode().IsRegular():
		mode = old.Mode().Perm()
	default:
		f, err := os.OpenFile(path, os.O_WRONLY, 0)
		if err != nil {
			return err
		}
		_, err = io.Copy(f, r)
		return errors.Join(err, f.Close())
	}

	f, err := os.OpenFile(filepath.Join(filepath.Dir(path), ".tenon-"+rand.Text()), os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if err != nil {
		return fmt.Errorf("cannot write in %s: %w", filepath.Dir(path), errors.Unwrap(err))
	}
	defer func() { _ = os.Remove(f.Name()) }()
	if _, err = io.Copy(f, r); err == nil && old != nil {
		err = f.Chmod(mode) // the umask may have narrowed it
	}
	if err := errors.Join(err, f.Sync(), f.Close()); err != nil {
		return err
	}
	return os.Rename(f.Name(), path)
}

// Replace has fill write a private temporary file, which then replaces path. If fill fails,
// nothing appears.
func Replace(path string, fill func(*os.File) error) error {
	if isIrregular(path) {
		return fmt.Errorf("%s is not a regular file; name one, or leave out --out to print", path)
	}
	return stage(filepath.Dir(path), fill, func(f *os.File) error {
		if err := errors.Join(f.Sync(), f.Close()); err != nil {
			return err
		}
		return os.Rename(f.Name(), path)
	})
}

// Spool is [Replace] for a writer, which gets nothing unless fill succeeds.
func Spool(w io.Writer, fill func(*os.File) error) error {
	return stage(os.TempDir(), fill, func(f *os.File) (err error) {
		if _, err = f.Seek(0, io.SeekStart); err == nil {
			_, err = io.Copy(w, f)
		}
		return err
	})
}

// SaveArchive is [Replace] for a file that must outlast a power cut. It returns the file's size.
func SaveArchive(path string, fill func(io.Writer) error) (size int64, err error) {
	if isIrregular(path) {
		return 0, fmt.Errorf("%s is not a regular file: name one, or - for standard output", path)
	}
	err = Replace(path, func(f *os.File) (err error) {
		if err = fill(f); err == nil {
			size, err = f.Seek(0, io.SeekCurrent)
		}
		return err
	})
	if err != nil {
		return 0, err
	}
	if err := fsync.Folder(filepath.Dir(path)); err != nil {
		return 0, fmt.Errorf("%s is written, but may not survive a power cut: %w", path, err)
	}
	return size, nil
}

// isIrregular reports whether a rename to path would take the place of a device, a link or the like.
func isIrregular(path string) bool {
	info, err := os.Lstat(path)
	return err == nil && !info.Mode().IsRegular()
}

// stage has fill write a temporary file in dir, which lasts until deliver has had it.
func stage(dir string, fill, deliver func(*os.File) error) error {
	f, err := os.CreateTemp(dir, ".tenon-*")
	if err != nil {
		return fmt.Errorf("cannot write in %s: %w", dir, errors.Unwrap(err))
	}
	defer func() { _, _ = f.Close(), os.Remove(f.Name()) }()
	if err := fill(f); err != nil {
		return err
	}
	return deliver(f)
}
