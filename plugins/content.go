package plugins

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/klauspost/compress/zstd"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/release"
	"github.com/tenon-gateway/tenon/storage"
)

// chunkSize keeps each commit of a module small, so that other tenants' writes pass between them.
const chunkSize = 256 << 10

// content is a manifest and what identifies its module.
type content struct {
	Manifest     string `json:"manifest_json"`
	ModuleSHA256 string `json:"module_sha256"`
	ModuleSize   int64  `json:"module_size"`
}

func newContent(manifest, module []byte) content {
	sum := sha256.Sum256(module)
	return content{string(manifest), hex.EncodeToString(sum[:]), int64(len(module))}
}

func (c content) id() (string, error) { return release.ContentIDOf([]byte(c.Manifest), c.ModuleSHA256) }

func matchContent(signed release.Release, c content) error {
	id, err := c.id()
	if err == nil && id != signed.ContentID {
		err = fault.UntrustedRelease.Errorf("the release is for content %s, and this manifest and module are %s", signed.ContentID, id)
	}
	return err
}

// contentStore holds one tenant's own copies. Nothing is shared with a tenant that has the same
// content, so neither can tell.
type contentStore struct {
	tenant   *storage.Tenant
	contents storage.Table // by content ID
	chunks   storage.Table // of the zstd module, by content ID and number
}

func openContent(t *storage.Tenant) contentStore {
	return contentStore{t, t.CountedTable("content"), t.CountedTable("module")}
}

func (s contentStore) cacheDir(contentID string) string {
	return filepath.Join(s.tenant.CacheDir(), contentID)
}

func pack(module []byte) []byte {
	encoder, _ := zstd.NewWriter(nil, zstd.WithEncoderConcurrency(1)) // fails only on a bad option
	return encoder.EncodeAll(module, nil)
}

// put stores content, with its module as pack returns it. Its record goes first, so that collect finds what a crash leaves.
func (s contentStore) put(contentID string, c content, packed []byte) error {
	b := s.tenant.NewBatch()
	b.PutJSON(s.contents, contentID, c, 0)
	n := 0
	for chunk := range slices.Chunk(packed, chunkSize) {
		b.Put(s.chunks, fmt.Sprintf("%s:%04d", contentID, n), chunk, 0)
		if err := b.Commit(); err != nil {
			return err
		}
		n++
	}
	return nil
}

func (s contentStore) describe(contentID string) (c content, err error) {
	found, err := s.contents.GetJSON(contentID, &c)
	if err == nil && !found {
		err = fault.NotFound.Errorf("this tenant has no content %s: send the module and manifest too", contentID)
	}
	return c, err
}

// module returns a stored module, having checked that it is the one that the content ID names.
func (s contentStore) module(contentID string) ([]byte, content, error) {
	c, err := s.describe(contentID)
	if err != nil {
		return nil, c, err
	}
	var packed []byte
	err = s.chunks.Each(contentID+":", func(r storage.Record) error {
		packed = append(packed, r.Value...)
		return nil
	})
	if err != nil {
		return nil, c, err
	}
	module, err := release.Unpack(packed, c.ModuleSize)
	if err == nil {
		err = matchContent(release.Release{ContentID: contentID}, newContent([]byte(c.Manifest), module))
	}
	if err != nil {
		return nil, c, fault.UntrustedRelease.Wrap(err, "the stored module is not the one that was signed: upload it again, as a new version")
	}
	return module, c, nil
}

// collect deletes the content that is not kept, and the compiled code of what is not active.
func (s contentStore) collect(kept, active map[string]bool) error {
	cached, _ := os.ReadDir(s.tenant.CacheDir())
	for _, dir := range cached {
		if !active[dir.Name()] {
			if err := os.RemoveAll(s.cacheDir(dir.Name())); err != nil {
				return err
			}
		}
	}
	stored, err := s.contents.Keys("", "", 1<<20)
	for _, r := range stored {
		if kept[r.Key] {
			continue
		}
		if err := s.chunks.DeleteAll(context.Background(), r.Key+":"); err != nil {
			return err
		}
		b := s.tenant.NewBatch()
		b.Delete(s.contents, r.Key)
		if err := b.Commit(); err != nil {
			return err
		}
	}
	return err
}
