package folder

import (
	"errors"
	"io/fs"
	"strings"

	"github.com/tenon-gateway/tenon/internal/fsync"
	"github.com/tenon-gateway/tenon/internal/id"
)

const flagsDir = "flags"

// Flag is a durable note about a tenant. It is an empty file, so it can be made on a full disk.
type Flag struct {
	Tenant id.Tenant
	Name   string // letters and digits
}

func (f Flag) path() string { return flagsDir + "/" + f.Tenant.String() + "." + f.Name }

// SetFlag returns once the flag is durable.
func (s *Store) SetFlag(f Flag) error {
	return errors.Join(s.root.WriteFile(f.path(), nil, 0o600), fsync.FolderIn(s.root, flagsDir))
}

// RemoveFlag succeeds if the flag is missing. A power cut may bring the flag back.
func (s *Store) RemoveFlag(f Flag) error { return ignoreMissing(s.root.Remove(f.path())) }

// Flags returns the flags of all tenants.
func (s *Store) Flags() (flags []Flag, err error) {
	files, err := fs.ReadDir(s.root.FS(), flagsDir)
	for _, file := range files {
		text, name, _ := strings.Cut(file.Name(), ".")
		if tenant, err := id.ParseTenant(text); err == nil && !tenant.IsZero() {
			flags = append(flags, Flag{tenant, name})
		}
	}
	return flags, err
}
