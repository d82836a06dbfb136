package keyfile

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/tenon-gateway/tenon/internal/fsync"
	"github.com/tenon-gateway/tenon/internal/text"
)

const (
	maxFileSize = 64 << 10
	maxDepth    = 8
)

func load(path string, into any) error {
	f, err := os.Open(path)
	if err != nil {
		return fmt.Errorf("reading key file: %w", err)
	}
	defer func() { _ = f.Close() }()
	data, err := io.ReadAll(io.LimitReader(f, maxFileSize+1))
	if err != nil {
		return fmt.Errorf("reading key file: %w", err)
	}
	if len(data) > maxFileSize {
		return fmt.Errorf("%s is not a key file: it has more than %d bytes", path, maxFileSize)
	}
	if data, err = text.Decode(data); err == nil {
		err = text.CheckJSON(data, maxDepth)
	}
	if err != nil {
		return fmt.Errorf("%s is not a key file: %w", path, err)
	}
	if json.Unmarshal(data, into) != nil {
		return fmt.Errorf("%s is not a key file: its JSON has another shape", path)
	}
	return nil
}

func create(path string, content any) error {
	data, err := json.MarshalIndent(content, "", "  ")
	if err == nil {
		err = publish(path, append(data, '\n'))
	}
	// The temporary file's name would only puzzle the user.
	if e, ok := errors.AsType[*fs.PathError](err); ok {
		err = e.Err
	}
	if err != nil {
		return fmt.Errorf("writing key file %s: %w", path, err)
	}
	return nil
}

// publish makes a whole file appear at path. A hard link is the portable step that is atomic and,
// unlike a rename, fails if the name is taken.
func publish(path string, data []byte) error {
	dir := filepath.Dir(path)
	temp, err := os.CreateTemp(dir, ".key-*") // mode 0600
	if err != nil {
		return err
	}
	if err := fill(temp, data); err != nil {
		return err
	}
	linkErr := os.Link(temp.Name(), path)
	if err := os.Remove(temp.Name()); err != nil {
		return err
	}
	if linkErr != nil {
		// Either the name is taken, and this fails too, or the file system has no hard links.
		f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
		if err != nil {
			return err
		}
		if err := fill(f, data); err != nil {
			return err
		}
	}
	return fsync.Folder(dir)
}

// fill writes, syncs and closes a new file, and removes it on failure.
func fill(f *os.File, data []byte) error {
	_, err := f.Write(data)
	if err = errors.Join(err, f.Sync(), f.Close()); err != nil {
		_ = os.Remove(f.Name())
	}
	return err
}

// Install writes a copy of a key file, unless there is none to copy or path exists.
func Install(path string, content []byte) error {
	if _, err := os.Stat(path); err == nil || content == nil {
		return nil
	}
	return publish(path, content)
}
