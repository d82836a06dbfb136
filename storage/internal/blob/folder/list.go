package folder

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"slices"
	"strings"
	"sync"

	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/storage/internal/blob"
)

const (
	namesPerRead = 1024
	minBatch     = 64 // spare entries, so that a few empty folders do not cost a pass each
)

// List implements blob.Store. It reads the names in each folder on the page's way once, keeps about
// a page of them, and looks up only the files that it returns.
func (s *Store) List(ctx context.Context, tenant id.Tenant, prefix, after string, limit int) ([]blob.Info, error) {
	if err := blob.CheckList(tenant, prefix, after, limit); err != nil {
		return nil, err
	}
	p := page{prefix: prefix, after: after, limit: limit, renaming: s.renamingOf(tenant)}
	if err := p.walk(ctx, s.root, tenantPath(tenant), ""); err != nil {
		return nil, blob.Unavailable(err, "list the objects")
	}
	return p.found, nil
}

type page struct {
	prefix, after string
	limit         int
	found         []blob.Info
	renaming      *sync.RWMutex
}

// walk adds the objects in a folder, all of whose keys start with base.
func (p *page) walk(ctx context.Context, parent *os.Root, name, base string) error {
	dir, err := parent.OpenRoot(name)
	if err != nil {
		return ignoreMissing(err)
	}
	defer dir.Close()
	for last := (entry{}); ; {
		size := max(p.limit-len(p.found), minBatch)
		batch, err := p.firstEntries(ctx, dir, base, last, size)
		if err != nil {
			return ignoreMissing(err)
		}
		for _, last = range batch {
			if last.isFolder {
				err = p.walk(ctx, dir, last.name, base+last.piece)
			} else {
				err = p.add(dir, last.name, base+last.piece)
			}
			if err != nil || len(p.found) == p.limit {
				return err
			}
		}
		if len(batch) < size {
			return nil
		}
	}
}

func (p *page) add(dir *os.Root, name, key string) error {
	stat, _, err := find(dir.Lstat, name)
	if err == nil {
		p.found = append(p.found, describe(key, stat))
	}
	return ignoreMissing(err)
}

// firstEntries returns, in order, the n lowest entries above last that can add to the page.
func (p *page) firstEntries(ctx context.Context, dir *os.Root, base string, last entry, n int) ([]entry, error) {
	p.renaming.RLock()
	defer p.renaming.RUnlock()
	f, err := dir.Open(".")
	if err != nil {
		return nil, err
	}
	defer f.Close()
	// A bound that does not extend base was met on the way here, and holds for the whole folder.
	prefix, after := remainder(p.prefix, base), remainder(p.after, base)
	var (
		kept []entry
		full bool // kept[n-1] is the highest entry still wanted
	)
	trim := func() {
		slices.SortFunc(kept, entry.compare)
		kept = slices.Compact(kept) // an object may have two files, and a folder that changes may repeat a name
		full = len(kept) >= n
		kept = kept[:min(n, len(kept))]
	}
	for ctx.Err() == nil {
		names, err := f.Readdirnames(namesPerRead)
		if errors.Is(err, io.EOF) {
			trim()
			return kept, nil
		} else if err != nil {
			return nil, err
		}
		for _, name := range names {
			e, ok := parseEntry(name)
			if ok && (!full || e.compare(kept[n-1]) < 0) && e.compare(last) > 0 && e.within(prefix, after) {
				kept = append(kept, e)
			}
		}
		if len(kept)/2 >= n {
			trim()
		}
	}
	return nil, ctx.Err()
}

func remainder(bound, base string) string {
	if rest, ok := strings.CutPrefix(bound, base); ok {
		return rest
	}
	return ""
}

// within reports whether e is, or may hold, a key that starts with prefix and sorts after `after`.
func (e entry) within(prefix, after string) bool {
	return (strings.HasPrefix(e.piece, prefix) || e.isFolder && strings.HasPrefix(prefix, e.piece)) &&
		(e.piece > after || e.isFolder && strings.HasPrefix(after, e.piece))
}

// ignoreMissing lets a listing pass over what is deleted while it runs.
func ignoreMissing(err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}
