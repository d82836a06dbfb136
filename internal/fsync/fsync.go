// Package fsync makes a folder's entries durable. A file that has been created, renamed or removed
// is safe from a power cut only once its folder has been synced.
package fsync

import (
	"errors"
	"os"
	"runtime"
)

// Folder syncs the folder at path. On Windows, which cannot sync a folder, it does nothing.
func Folder(path string) error { return folder(os.Open, path) }

// FolderIn is Folder for a folder under root.
func FolderIn(root *os.Root, name string) error { return folder(root.Open, name) }

func folder(open func(string) (*os.File, error), name string) error {
	if runtime.GOOS == "windows" {
		return nil
	}
	f, err := open(name)
	if err != nil {
		return err
	}
	return errors.Join(f.Sync(), f.Close())
}
