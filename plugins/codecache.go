package plugins

import (
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"strconv"
	"sync"

	"github.com/tenon-gateway/tenon/internal/limits"
	"github.com/tenon-gateway/tenon/plugins/internal/meter"
)

const (
	// codeGrowth is from WebAssembly to machine code, generously.
	codeGrowth = 8
	// freeCache is the machine code that a tree may keep on disk beyond what its storage quota has room for.
	freeCache = int64(256 * limits.MiB)
)

// compilerName changes with the machine code that a module becomes. wazero tells its entries apart by
// itself, but would never delete the old ones, and does not say whether it has found one.
var compilerName = sync.OnceValue(func() string {
	name := runtime.GOARCH + "-meter-" + strconv.Itoa(meter.Version)
	if info, ok := debug.ReadBuildInfo(); ok {
		for _, module := range info.Deps {
			if module.Path == "github.com/tetratelabs/wazero" {
				name += "-" + module.Version
			}
		}
	}
	return name
})

// cacheFor returns where to keep the machine code of a module, and its size if it is there already.
// The folder is "" if it is not there, and the tree or the disk has no room for it.
func (r *Registry) cacheFor(contentID string, moduleSize int) (dir string, size int64) {
	dir = filepath.Join(r.content.cacheDir(contentID), compilerName())
	if size = sizeOfFiles(dir); size > 0 {
		return dir, size
	}
	_ = os.RemoveAll(r.content.cacheDir(contentID)) // what another compiler made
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

// sizeOfFiles leaves out what it cannot read, and what a crash left unfinished.
func sizeOfFiles(dir string) (size int64) {
	_ = filepath.WalkDir(dir, func(_ string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() && filepath.Ext(entry.Name()) != ".tmp" {
			if info, err := entry.Info(); err == nil {
				size += info.Size()
			}
		}
		return nil
	})
	return size
}
