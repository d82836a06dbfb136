// Package keys makes the key files that a user keeps, and changes the one that logs a tenant in.
// It never overwrites one.
package keys

import (
	"errors"
	"io/fs"
	"os"

	"github.com/tenon-gateway/tenon/internal/hybrid"
	"github.com/tenon-gateway/tenon/internal/keyfile"
	"github.com/tenon-gateway/tenon/sdk/client"
)

// Generate writes a new hybrid key to path, and its public half to publicPath if that is set. It
// writes both or neither, and returns the key's thumbprint.
func Generate(path, publicPath string) (kid string, err error) {
	key := hybrid.GenerateKey()
	err = keyfile.WriteHybrid(path, key)
	if err == nil && publicPath != "" {
		if err = keyfile.WritePublic(publicPath, key.Public()); err != nil {
			err = errors.Join(err, os.Remove(path)) // so that the command can be run again
		}
	}
	return key.Public().Kid(), err
}

// EnsureTenant writes a new tenant key to path unless a file is there, and reports whether it did.
func EnsureTenant(path string) (created bool, err error) {
	if _, err := os.Stat(path); err == nil {
		return false, nil
	}
	err = client.GenerateKey().Save(path)
	if errors.Is(err, fs.ErrExist) {
		return false, nil
	}
	return err == nil, err
}
