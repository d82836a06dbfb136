package plugins

import (
	"bytes"
	"context"
	"encoding/json"

	"github.com/tenon-gateway/tenon/internal/archive"
	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/storage"
)

// moved is the first line of a plugin in an export. The module follows, unless the plugin was deleted.
type moved struct {
	LastVersion int64  `json:"last_version"`
	Release     string `json:"release,omitempty"`
	Manifest    string `json:"manifest_json,omitempty"`
}

// Export writes the active version of each plugin, and the last version of each deleted one.
// Earlier versions stay behind, since no release is kept by which to check them.
func (r *Registry) Export(at *storage.Snapshot, w *archive.Writer) error {
	contents := contentStore{r.tenant, r.content.contents.At(at), r.content.chunks.At(at)}
	return r.records.At(at).Each("", func(stored storage.Record) error {
		var rec record
		var module []byte
		var c content
		err := stored.Decode(&rec)
		if err == nil && len(rec.Versions) > 0 {
			module, c, err = contents.module(rec.Versions[0].ContentID)
		}
		if err != nil {
			return err
		}
		line, _ := json.Marshal(moved{rec.LastVersion, rec.Release, c.Manifest}) // strings and numbers always encode
		return w.Add(archive.Plugin, stored.Key, append(append(line, '\n'), module...), 0)
	})
}

// Import takes an untrusted record of Export's, and passes its release to upload. hold is asked
// for the memory first.
func (r *Registry) Import(l *storage.Loader, from *archive.Record, hold func(int) error, upload func(Upload) error) error {
	name, err := id.ParseName(from.Key)
	if err != nil {
		return fault.BadRequest.Errorf("%v", err)
	}
	if err := l.Flush(); err != nil { // an upload asks the quota for itself
		return err
	}
	if _, repeated, err := r.records.Get(name.String()); err != nil {
		return err
	} else if repeated {
		return fault.BadRequest.Errorf("the file has this plugin twice")
	}
	const escaping, releaseRoom = 6, 64 << 10
	most := int64(r.host.limits.Module+escaping*r.host.limits.Manifest) + releaseRoom
	if err := hold(int(min(from.Size, most))); err != nil {
		return err
	}
	data, err := from.Bytes(most)
	if err != nil {
		return err
	}
	var m moved
	line, module, whole := bytes.Cut(data, []byte{'\n'})
	if !whole || json.Unmarshal(line, &m) != nil || m.LastVersion < 1 || len(m.Release) > releaseRoom {
		return fault.BadRequest.Errorf("a plugin must start with a line of JSON that has its last_version")
	}
	if len(m.Manifest) > int(r.host.limits.Manifest) {
		return fault.TooLarge.Errorf("a manifest may have %s", r.host.limits.Manifest.Words())
	}
	if m.Release != "" {
		return upload(Upload{Name: name, Module: module, Manifest: []byte(m.Manifest), Release: m.Release})
	}
	deleted, _ := json.Marshal(record{LastVersion: m.LastVersion}) // a number always encodes
	return l.Put(r.records, name.String(), deleted)
}

// IsUnused reports whether the tenant has never had a plugin.
func (r *Registry) IsUnused() (bool, error) {
	first, err := r.records.Keys("", "", 1)
	return len(first) == 0, err
}

// DeleteAll returns the registry to unused, after an import that failed.
func (r *Registry) DeleteAll(ctx context.Context) error {
	r.changing.Lock()
	defer r.changing.Unlock()
	if err := r.records.DeleteAll(ctx, ""); err != nil {
		return err
	}
	defer r.collect()
	return r.refresh(nil)
}
