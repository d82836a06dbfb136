package runtime

import (
	"context"
	"errors"
	"os"

	"github.com/tenon-gateway/tenon/internal/checkup"
	"github.com/tenon-gateway/tenon/runtime/internal/audit"
	"github.com/tenon-gateway/tenon/runtime/internal/dirlock"
	"github.com/tenon-gateway/tenon/runtime/internal/verify"
	"github.com/tenon-gateway/tenon/storage"
)

// ErrDamaged is wrapped by an error of [Open] or [Gateway.Serve] that names a damaged file of the
// database, and says what to do next.
var ErrDamaged = storage.ErrDamaged

// Verify does what tenon verify does, to a data directory that no gateway has open.
func Verify(ctx context.Context, dataDir string) (v checkup.Result, err error) {
	if _, err := os.Stat(dataDir); err != nil { // the lock would make it
		return v, err
	}
	unlock, err := dirlock.Acquire(dataDir)
	if err != nil {
		return v, err
	}
	defer func() { err = errors.Join(err, unlock()) }()
	store, err := storage.OpenStopped(dataDir, audit.NewSealer())
	if err != nil {
		return v, err
	}
	v, err = verify.Run(ctx, store, true)
	return v, errors.Join(err, store.Close())
}
