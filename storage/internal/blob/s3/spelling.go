package s3

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"unicode"
	"unicode/utf8"

	"github.com/minio/minio-go/v7"
	"golang.org/x/text/unicode/norm"

	"github.com/tenon-gateway/tenon/internal/id"
)

// Some servers take names with the same Unicode normal form (NFC) for one object. Call such names
// twins. On those servers a plain name is written only if it is in normal form, and any other key
// gets a packed name. Earlier versions wrote plain names for all keys, so:
//
//   - a key's object is under its packed name if that exists, and otherwise under its plain name,
//     unless what is there is a twin's;
//   - a key whose plain name is taken by a twin gets a packed name too.
//
// On other servers nothing is packed, but packed names that were copied there are honoured.

// What a server does to names.
const (
	spellingUnknown = iota // reads and deletes take the care that suits both of the next two
	spellingExact
	spellingListed // twins are one object, listed as it was last written. R2 does this
	spellingLost   // twins are one object, listed in normal form
)

// learnSpelling tries the server with an empty object, unless that has been done.
func (s *Store) learnSpelling(ctx context.Context) (int32, error) {
	if known := s.spelling.Load(); known != spellingUnknown {
		return known, nil
	}
	found, err := s.trySpelling(ctx)
	if err == nil {
		s.spelling.Store(found)
	}
	return found, err
}

func (s *Store) trySpelling(ctx context.Context) (int32, error) {
	stem := "t/probe-" + rand.Text()
	written, twin := stem+"e\u0301", stem+"\u00e9"
	err := s.putWhole(ctx, written, nil)
	if minio.ToErrorResponse(err).StatusCode == http.StatusBadRequest { // perhaps it takes only ASCII
		written, twin = stem, ""
		err = s.putWhole(ctx, written, nil)
	}
	if err != nil {
		return spellingUnknown, err
	}
	defer func() {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), abortTimeout)
		defer cancel()
		_ = s.remove(ctx, written) // it is empty, and nobody's
	}()
	if twin == "" {
		return spellingExact, nil
	}
	if merged, err := s.exists(ctx, twin); err != nil || !merged {
		return spellingExact, err
	}
	if listed, err := s.listedAs(ctx, written); err != nil || listed != nil {
		return spellingListed, err
	}
	return spellingLost, nil
}

// mayHaveTwin is false for most of ASCII. Three of its characters are the normal form of others.
func mayHaveTwin(name string) bool {
	return strings.ContainsFunc(name, func(r rune) bool { return r >= utf8.RuneSelf || r == 'K' || r == ';' || r == '`' })
}

// isNormal distrusts unassigned characters, which a server with a later Unicode may know better.
func isNormal(name string) bool {
	return norm.NFC.IsNormalString(name) && !strings.ContainsFunc(name, func(r rune) bool {
		return r >= utf8.RuneSelf && !unicode.IsGraphic(r) && !unicode.In(r, unicode.Z, unicode.Cf, unicode.Co)
	})
}

// tenantNames is what is remembered about one tenant's names.
type tenantNames struct {
	looked, hasPacked atomic.Bool

	turn     chan struct{} // a lock that can be given up on. It guards the rest, and vacate
	strays   []string      // see findStrays
	surveyed bool
	cursor   string
}

func (s *Store) namesOf(tenant id.Tenant) *tenantNames {
	names, ok := s.tenants.Load(tenant)
	if !ok {
		names, _ = s.tenants.LoadOrStore(tenant, &tenantNames{turn: make(chan struct{}, 1)})
	}
	return names.(*tenantNames)
}

func (n *tenantNames) lock(ctx context.Context) error {
	select {
	case n.turn <- struct{}{}:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (n *tenantNames) unlock() { <-n.turn }

// allPlain reports whether every object of the tenant is simply under its plain name.
func (s *Store) allPlain(ctx context.Context, tenant id.Tenant) (bool, error) {
	if s.spelling.Load() != spellingExact {
		return false, nil
	}
	names := s.namesOf(tenant)
	if !names.looked.Load() { // once is enough, since on this server no tenant gains a packed name
		err := s.scan(ctx, tenantPrefix(tenant)+packedMark, "", 1, func(minio.ObjectInfo) bool {
			names.hasPacked.Store(true)
			return false
		})
		if err != nil {
			return false, err
		}
		names.looked.Store(true)
	}
	return !names.hasPacked.Load(), nil
}

// place is the names that an object may have.
type place struct {
	tenant id.Tenant
	plain  string
	packed string // empty if it can only have the plain one
}

func (s *Store) placeOf(ctx context.Context, tenant id.Tenant, key string) (place, error) {
	name := encode(key)
	p := place{tenant: tenant, plain: tenantPrefix(tenant) + name}
	if !mayHaveTwin(name) {
		return p, nil
	}
	simple, err := s.allPlain(ctx, tenant)
	if !simple {
		p.packed = tenantPrefix(tenant) + pack(key)
	}
	return p, err
}

// settled names an empty object that only a server with spellingLost gets. There, nothing tells
// under which twin an earlier version stored an object, so all of them read it. Once any of them
// is written, this object says that the plain name is only the normal form's.
func (p place) settled() string {
	return fmt.Sprintf("%s%ss%x", tenantPrefix(p.tenant), ownMark, sha256.Sum256([]byte(norm.NFC.String(p.plain))))
}

// listedAs returns the object that is listed with just this spelling, or nil. A server may match
// a prefix against either spelling.
func (s *Store) listedAs(ctx context.Context, name string) (found *minio.ObjectInfo, err error) {
	look := func(prefix string) error {
		for object := range s.core.ListObjectsIter(ctx, s.bucket, listing(prefix, "", 1)) {
			if object.Key == name {
				found = &object
			}
			return object.Err // a name sorts before all that it is a prefix of
		}
		return ctx.Err()
	}
	err = look(name)
	if normal := norm.NFC.String(name); err == nil && found == nil && normal != name && len(normal) <= maxName {
		err = look(normal)
	}
	return found, err
}

// plainExists reports whether the key or a twin has an object under the plain name.
func (s *Store) plainExists(ctx context.Context, p place) (bool, error) {
	there, err := s.exists(ctx, p.plain)
	if isRejection(err) && len(norm.NFC.String(p.plain)) > maxName { // the normal form can be the longer one
		return false, nil
	}
	return there, err
}

// ownsPlain reports whether there is an object under the plain name that is not a twin's.
func (s *Store) ownsPlain(ctx context.Context, p place) (bool, error) {
	if there, err := s.plainExists(ctx, p); !there {
		return false, err
	}
	if s.spelling.Load() != spellingLost {
		listed, err := s.listedAs(ctx, p.plain)
		return listed != nil, err
	}
	if norm.NFC.IsNormalString(p.plain) {
		return true, nil
	}
	settled, err := s.exists(ctx, p.settled())
	return !settled && err == nil, err
}

// read calls try with the name of the key's object, or with one that is missing.
func (s *Store) read(ctx context.Context, tenant id.Tenant, key string, try func(name string) error) error {
	p, err := s.placeOf(ctx, tenant, key)
	if err != nil {
		return err
	}
	if p.packed == "" {
		return try(p.plain)
	}
	if err := try(p.packed); !isMissing(err) {
		return err
	}
	if owns, err := s.ownsPlain(ctx, p); err != nil {
		return err
	} else if owns {
		if err := try(p.plain); !isMissing(err) {
			return err
		}
	}
	return try(p.packed) // a write may have moved it meanwhile
}

// write calls put with the name that the key's object is to have.
func (s *Store) write(ctx context.Context, tenant id.Tenant, key string, put func(name string) error) error {
	if mayHaveTwin(encode(key)) {
		if _, err := s.learnSpelling(ctx); err != nil {
			return err
		}
	}
	p, err := s.placeOf(ctx, tenant, key)
	if err != nil {
		return err
	}
	if p.packed == "" {
		if err = put(p.plain); err == nil {
			_, _ = s.learnSpelling(ctx) // listings are slow until that works
		}
		return err
	}
	name, err := s.choose(ctx, p)
	if err == nil {
		err = put(name)
	}
	switch {
	case err != nil:
		return err
	case s.spelling.Load() == spellingLost:
		if there, err := s.plainExists(ctx, p); !there {
			return err
		}
		return s.putWhole(ctx, p.settled(), nil)
	case name == p.packed:
		return s.vacate(ctx, p)
	}
	return nil
}

func (s *Store) choose(ctx context.Context, p place) (string, error) {
	spelling := s.spelling.Load()
	if spelling != spellingExact && !isNormal(p.plain) {
		return p.packed, nil
	}
	if there, err := s.exists(ctx, p.packed); there || err != nil {
		return p.packed, err
	}
	if there, err := s.plainExists(ctx, p); !there {
		return p.plain, err
	}
	if owns, err := s.ownsPlain(ctx, p); !owns {
		return p.packed, err
	}
	return p.plain, nil
}

// erase removes the key's object. The packed name goes last, since it hides the plain one.
func (s *Store) erase(ctx context.Context, tenant id.Tenant, key string) error {
	p, err := s.placeOf(ctx, tenant, key)
	if err != nil {
		return err
	}
	if p.packed == "" {
		return s.remove(ctx, p.plain)
	}
	if err := s.vacate(ctx, p); err != nil {
		return err
	}
	return s.remove(ctx, p.packed)
}

// vacate removes what the key has under its plain name. Two that did so at once could both find
// it theirs, and the slower would then remove a twin that had taken the free name.
func (s *Store) vacate(ctx context.Context, p place) error {
	names := s.namesOf(p.tenant)
	if err := names.lock(ctx); err != nil {
		return err
	}
	defer names.unlock()
	if owns, err := s.ownsPlain(ctx, p); !owns {
		return err
	}
	if err := s.remove(ctx, p.plain); err != nil || s.spelling.Load() != spellingLost {
		return err
	}
	return s.remove(ctx, p.settled())
}
