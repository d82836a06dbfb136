// Package migrations brings a data directory to the current format. Each step is a file named
// NNNN_summary.go, listed with its SHA-256 in _migrations.lock and never edited once merged.
package migrations

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/tenon-gateway/tenon/internal/fsync"
)

// formatFile holds the number of the last step applied. It lies outside the database so that a
// newer directory can be refused without opening, and so changing, anything.
const formatFile = "FORMAT"

// steps[n-1] takes a directory from format n-1 to n. A step must be safe to repeat, since a crash
// can come between it and the record of it.
var steps = []func(dir string) error{createLayout, sumObjects}

const (
	// BackupFormat is the last format that changed what a backup holds. Backups are marked with it,
	// so that older builds restore them, and a directory from it on is backed up without an upgrade.
	BackupFormat = 1
	// SummedObjects is the first format whose objects have checksums, as those of any restore do.
	SummedObjects = 2
)

// Run creates dir or upgrades it.
func Run(dir string) error {
	version, err := readFormat(dir)
	if err != nil {
		return err
	}
	if version > len(steps) {
		return fmt.Errorf("it has format %d and this build reads up to %d: run a newer tenon", version, len(steps))
	}
	if version == 0 {
		syncAncestors(dir)
	}
	for ; version < len(steps); version++ {
		if err := steps[version](dir); err != nil {
			return fmt.Errorf("migration %04d: %w", version+1, err)
		}
		if err := writeFormat(dir, version+1); err != nil {
			return err
		}
	}
	return nil
}

// syncAncestors makes the way to a new directory durable. A folder that cannot be synced is passed
// over: it is another user's or read-only, and so is not one that has just been made.
func syncAncestors(dir string) {
	dir, _ = filepath.Abs(dir)
	for ; dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		_ = fsync.Folder(filepath.Dir(dir))
	}
}

func readFormat(dir string) (int, error) {
	data, err := os.ReadFile(filepath.Join(dir, formatFile))
	if errors.Is(err, fs.ErrNotExist) {
		return 0, nil
	}
	if err != nil {
		return 0, err
	}
	version, err := strconv.Atoi(strings.TrimSpace(string(data)))
	if err != nil || version < 1 {
		return 0, fmt.Errorf("its %s file holds %.20q, not a format number", formatFile, data)
	}
	return version, nil
}

func writeFormat(dir string, version int) error {
	path := filepath.Join(dir, formatFile)
	f, err := os.OpenFile(path+".new", os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	if err := fill(f, strconv.Itoa(version)+"\n"); err != nil {
		return err
	}
	if err := os.Rename(path+".new", path); err != nil {
		return err
	}
	return fsync.Folder(dir)
}

// fill writes, syncs and closes f.
func fill(f *os.File, text string) error {
	_, err := f.WriteString(text)
	return errors.Join(err, f.Sync(), f.Close())
}

// Current returns the format that this build writes.
func Current() int { return len(steps) }

// Format returns the format of dir, or 0 if it is not a data directory.
func Format(dir string) (int, error) { return readFormat(dir) }

// Mark records that dir holds data of the given format, from which Run goes on.
func Mark(dir string, format int) error { return writeFormat(dir, format) }

// Block has Run refuse dir, and show why, until Mark is called. It fails if dir has a format.
func Block(dir, why string) error {
	f, err := os.OpenFile(filepath.Join(dir, formatFile), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	if err = errors.Join(fill(f, why), fsync.Folder(dir)); err != nil {
		Unblock(dir)
	}
	return err
}

// Unblock takes back Block.
func Unblock(dir string) {
	for _, name := range []string{formatFile, formatFile + ".new"} {
		_ = os.Remove(filepath.Join(dir, name)) // what stays keeps Run away, which is safe
	}
}
