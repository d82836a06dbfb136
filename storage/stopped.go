package storage

import (
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"syscall"

	"github.com/tenon-gateway/tenon/internal/limits"
	"github.com/tenon-gateway/tenon/storage/internal/migrations"
)

// OpenStopped opens, for a command, a data directory that no gateway has open. The store changes
// nothing by itself, not even the format, and takes a value of any gateway's. That of a cluster's
// member takes no writes. seal may be nil if nothing is added to a journal.
func OpenStopped(dir string, seal Sealer) (*Store, error) {
	format, err := migrations.Format(dir)
	switch {
	case err != nil:
		return nil, fmt.Errorf("data directory %s: %w", dir, err)
	case format == 0:
		return nil, fmt.Errorf("%s is not a gateway's data directory", dir)
	case format < migrations.BackupFormat || format > migrations.Current():
		return nil, fmt.Errorf("%s has format %d and this build %d: use the tenon that served it", dir, format, migrations.Current())
	}
	l := limits.Default()
	l.Output = maxStoredValue
	s, err := open(Options{Dir: dir, Limits: l, Logger: slog.New(slog.DiscardHandler), Seal: seal, Sharded: isMember(dir)}, format)
	// Opening makes most of the new files, and the command may be killed before it closes the store.
	if failed := handBack(dir); err != nil {
		return nil, err
	} else if s.isVisit = true; failed != nil {
		_ = s.Close()
		return nil, failed
	}
	return s, nil
}

func isMember(dir string) bool {
	_, err := os.Stat(filepath.Join(dir, ClusterFolder))
	return err == nil
}

// handBack gives what root has made in a data directory to the directory's owner, whose gateway could
// not start otherwise. That owner is not trusted, so no link is followed.
func handBack(dir string) error {
	info, err := os.Stat(dir)
	if err != nil || os.Geteuid() != 0 {
		return err
	}
	owner := info.Sys().(*syscall.Stat_t)
	if owner.Uid == 0 {
		return nil
	}
	root, err := os.OpenRoot(dir)
	if err != nil {
		return err
	}
	defer root.Close()
	return fs.WalkDir(root.FS(), ".", func(name string, e fs.DirEntry, err error) error {
		if name == "lost+found" {
			return fs.SkipDir
		}
		var info fs.FileInfo
		if err == nil {
			info, err = root.Lstat(name)
		}
		if err == nil {
			if file := info.Sys().(*syscall.Stat_t); file.Uid == 0 && (e.IsDir() || file.Nlink == 1) {
				err = root.Lchown(name, int(owner.Uid), int(owner.Gid))
			}
		}
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return fmt.Errorf("give the files in %s back to its owner: %w", dir, err)
		}
		return nil
	})
}
