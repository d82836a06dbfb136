package s3

import (
	"context"
	"slices"
	"strings"
	"sync"
	"unicode/utf8"

	"github.com/minio/minio-go/v7"
	"golang.org/x/sync/errgroup"

	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/storage/internal/blob"
)

const (
	maxPage     = 1000 // the most names that S3 lists or deletes in one request
	maxParallel = 8    // requests of one listing or purge
)

// query is the arguments of a listing.
type query struct {
	tenant        id.Tenant
	prefix, after string
	limit         int
}

func (q query) wants(key string) bool {
	return key > q.after && strings.HasPrefix(key, q.prefix) && blob.CheckKey(key, blob.MaxKey) == nil
}

// List implements blob.Store. It passes over names that this package did not write.
func (s *Store) List(ctx context.Context, tenant id.Tenant, prefix, after string, limit int) ([]blob.Info, error) {
	if err := blob.CheckList(tenant, prefix, after, limit); err != nil {
		return nil, err
	}
	found, err := s.list(ctx, query{tenant, prefix, after, limit})
	if err != nil {
		return nil, s.failure(err, "list the objects")
	}
	return found, nil
}

func (s *Store) list(ctx context.Context, q query) ([]blob.Info, error) {
	simple, err := s.allPlain(ctx, q.tenant)
	if err != nil {
		return nil, err
	}
	exact := s.spelling.Load() == spellingExact
	found, err := s.listPlain(ctx, q, exact)
	if simple || err != nil {
		return found, err
	}
	var strays []blob.Info
	if !exact {
		if strays, err = s.listStrays(ctx, q); err != nil {
			return nil, err
		}
	}
	packed, err := s.listPacked(ctx, q) // last, since a write moves an object to its packed name
	if err != nil {
		return nil, err
	}
	found = slices.Concat(packed, strays, found) // of two with one key, the first counts
	slices.SortStableFunc(found, func(a, b blob.Info) int { return strings.Compare(a.Key, b.Key) })
	found = slices.CompactFunc(found, func(a, b blob.Info) bool { return a.Key == b.Key })
	return found[:min(len(found), q.limit)], nil
}

// listPlain can rely on the server's order for all names if exact, and otherwise for normal ones.
func (s *Store) listPlain(ctx context.Context, q query, exact bool) (found []blob.Info, err error) {
	base, pageSize := tenantPrefix(q.tenant), min(q.limit, maxPage)
	prefix, _ := encodePrefix(q.prefix)
	var after string
	if q.after != "" {
		after = encode(q.after)
	}
	if !exact && !isNormal(prefix) {
		return nil, nil // every part of a normal name is normal
	}
	if !exact && !isNormal(after) { // the server might start after its normal form
		after, pageSize = normalStart(after), maxPage
	}
	if after != "" || !exact { // which also skips the packed names
		after = base + max(after, firstPlain)
	}
	counted := 0
	err = s.scan(ctx, base+prefix, after, pageSize, func(object minio.ObjectInfo) bool {
		name := object.Key[len(base):]
		if key, ok := decode(name); ok && q.wants(key) {
			found = append(found, describe(key, object))
			if exact || isNormal(name) {
				counted++
			}
		}
		return counted < q.limit
	})
	return found, err
}

// normalStart returns the longest start of a name that is in normal form.
func normalStart(name string) string {
	for !isNormal(name) {
		_, size := utf8.DecodeLastRuneInString(name)
		name = name[:len(name)-size]
	}
	return name
}

func (s *Store) listPacked(ctx context.Context, q query) (found []blob.Info, err error) {
	base := tenantPrefix(q.tenant)
	after := pack(q.after)
	if q.prefix > q.after { // start just before the key that equals the prefix
		after = pack(q.prefix)
		after = after[:len(after)-1]
	}
	err = s.scan(ctx, base+packedMark, base+after, min(q.limit, maxPage), func(object minio.ObjectInfo) bool {
		key, ok := unpack(object.Key[len(base):])
		if ok && q.wants(key) {
			found = append(found, describe(key, object))
		} else if ok && key > q.prefix && !strings.HasPrefix(key, q.prefix) {
			return false
		}
		return len(found) < q.limit
	})
	return found, err
}

// listStrays asks about each stray that the query wants, since it may have gone after it was found.
func (s *Store) listStrays(ctx context.Context, q query) (found []blob.Info, err error) {
	keys, err := s.findStrays(ctx, q.tenant)
	keys = slices.DeleteFunc(keys, func(key string) bool { return !q.wants(key) })
	var (
		mu   sync.Mutex
		gone = make(map[string]bool)
	)
	for err == nil && len(keys) > 0 && len(found) < q.limit {
		batch := keys[:min(len(keys), max(q.limit-len(found), maxParallel))]
		keys = keys[len(batch):]
		err = inParallel(ctx, batch, func(ctx context.Context, key string) error {
			object, err := s.listedAs(ctx, objectName(q.tenant, key))
			mu.Lock()
			defer mu.Unlock()
			if object != nil {
				found = append(found, describe(key, *object))
			} else if err == nil {
				gone[key] = true
			}
			return err
		})
	}
	if names := s.namesOf(q.tenant); len(gone) > 0 && names.lock(ctx) == nil {
		names.strays = slices.DeleteFunc(names.strays, func(key string) bool { return gone[key] })
		names.unlock()
	}
	return found, err
}

// findStrays returns in order the keys under plain names that are not in normal form. A server may
// sort and match those by their normal form, so only a walk through all names finds them. Where
// twins are one object no more are written, so one walk is enough; if it is cut short, the next
// call carries on.
func (s *Store) findStrays(ctx context.Context, tenant id.Tenant) ([]string, error) {
	names, base := s.namesOf(tenant), tenantPrefix(tenant)
	if err := names.lock(ctx); err != nil {
		return nil, err
	}
	defer names.unlock()
	if !names.surveyed {
		err := s.scan(ctx, base, max(names.cursor, base+firstPlain), maxPage, func(object minio.ObjectInfo) bool {
			if isNormal(object.Key) {
				names.cursor = object.Key
			} else if key, ok := decode(object.Key[len(base):]); ok {
				names.strays = append(names.strays, key)
			}
			return true
		})
		slices.Sort(names.strays)
		names.strays = slices.Compact(names.strays)
		if err != nil {
			return nil, err
		}
		names.surveyed = s.spelling.Load() != spellingUnknown
		if !names.surveyed {
			names.cursor = ""
		}
	}
	return slices.Clone(names.strays), nil
}

func listing(prefix, after string, pageSize int) minio.ListObjectsOptions {
	return minio.ListObjectsOptions{Prefix: prefix, StartAfter: after, MaxKeys: pageSize, Recursive: true, FetchOwner: new(false)}
}

// scan visits the names with a prefix, in order, until visit returns false.
func (s *Store) scan(ctx context.Context, prefix, after string, pageSize int, visit func(minio.ObjectInfo) bool) error {
	if !strings.HasPrefix(after, prefix) { // some servers refuse a start outside the prefix, or list nothing
		if after > prefix {
			return ctx.Err()
		}
		after = ""
	}
	for object := range s.core.ListObjectsIter(ctx, s.bucket, listing(prefix, after, pageSize)) {
		if object.Err != nil {
			return object.Err
		}
		if strings.HasPrefix(object.Key, prefix) && !visit(object) {
			return nil
		}
	}
	return ctx.Err() // the iterator ends silently when its context does
}

// inParallel stops at the first error.
func inParallel(ctx context.Context, items []string, do func(context.Context, string) error) error {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(maxParallel)
	for _, item := range items {
		group.Go(func() error { return do(ctx, item) })
	}
	return group.Wait()
}
