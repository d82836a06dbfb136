package plugins

import (
	"io/fs"
	"os"
	"path/filepath"
	"strconv"

	"github.com/tenon-gateway/tenon/internal/limits"
	"github.com/tenon-gateway/tenon/plugins/internal/meter"
)

const (
	// codeGrowth is from WebAssembly to machine code, generously.
	codeGrowth = 8
	// freeCache is the machine code that a tree may keep on disk beyond what its storage quota has room for.
	freeCache = int64(256 * limits.MiB)
)

// cacheFor returns where to keep the machine code of a module, and its size if it is there already.
// The folder is "" if it is not there, and the tree or the disk has no room for it.
func (r *Registry) cacheFor(contentID string, moduleSize int) (dir string, size int64) {
	dir = filepath.Join(r.content.cacheDir(contentID), "meter-"+strconv.Itoa(meter.Version))
	if size = sizeOfFiles(dir); size > 0 {
		return dir, size
	}
	_ = os.RemoveAll(r.content.cacheDir(contentID)) // what another meter made
	r.noteCached("")
	need := codeGrowth * int64(moduleSize)
	if beyond := r.share.codeOnDisk.Load() + need - freeCache; beyond > 0 && r.tenant.Room(beyond) != nil || r.tenant.Store().ClaimDisk(need) != nil {
		return "", 0
	}
	return dir, 0
}

// noteCached counts the tenant's cache again, and returns the size of one folder in it.
func (r *Registry) noteCached(dir string) int64 {
	size := sizeOfFiles(r.tenant.CacheDir())
	r.share.codeOnDisk.Add(size - r.codeOnDisk.Swap(size))
	return sizeOfFiles(dir)
}

// sizeOfFiles counts what it cannot read as nothing.
func sizeOfFiles(dir string) (size int64) {
	_ = filepath.WalkDir(dir, func(_ string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			if info, err := entry.Info(); err == nil {
				size += info.Size()
			}
		}
		return nil
	})
	return size
}
