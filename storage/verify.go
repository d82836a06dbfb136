package storage

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/fsync"
	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/storage/internal/lsm"
)

// markedFormat is the first format whose database has a mark of how far it has been synced.
const markedFormat = 2

// ErrDamaged is wrapped by an error that names a damaged file of the database, and the next step.
var ErrDamaged = errors.New("the database is damaged")

type damageError struct {
	*lsm.Damage
	isCopy bool
}

func (e damageError) Is(target error) bool { return target == ErrDamaged }

func (e damageError) Error() string {
	if e.isCopy {
		return e.Damage.Error() + "; this member rebuilds its copy from the cluster as it starts"
	}
	return e.Damage.Error() + "; check the disk, move the data directory aside, and fill a new one from the latest backup with tenon restore"
}

func explainDamage(err error, isCopy bool) error {
	if damage, ok := errors.AsType[*lsm.Damage](err); ok {
		return damageError{damage, isCopy}
	}
	return err
}

// discardCopy removes a member's database. No crash leaves a part of it that could be opened.
func discardCopy(dir string) error {
	home := filepath.Join(dir, ClusterFolder)
	aside := filepath.Join(home, "damaged")
	err := os.RemoveAll(aside)
	if err == nil {
		err = os.Rename(filepath.Join(home, "db"), aside)
	}
	if err == nil {
		err = errors.Join(fsync.Folder(home), os.RemoveAll(aside))
	}
	if err != nil {
		return fmt.Errorf("remove the damaged copy of the database: %w", err)
	}
	return nil
}

// Stopped is closed when the store has found damage, and so refuses all reads and writes.
func (s *Store) Stopped() <-chan struct{} { return s.db.Stopped() }

// StopReason says why the store has stopped, or is nil.
func (s *Store) StopReason() error { return explainDamage(s.db.Err(), s.cluster != nil) }

// ObjectCheck is what [Store.Verify] has found of the objects in the folder.
type ObjectCheck struct {
	// Checked includes the damaged ones, and the Unsummed ones, which were stored without checksums.
	Checked, Unsummed int
}

// Verify reads every file of the database and every object in the folder against its checksums. A
// damaged database is [ErrDamaged], and stops the store; a damaged object is only given to found.
func (s *Store) Verify(ctx context.Context, found func(file string, tenant id.Tenant, key string)) (c ObjectCheck, err error) {
	if !s.isVisit { // opening has just done it
		err = s.db.Verify(ctx)
	}
	if err == nil {
		err = s.db.ReadAll(ctx)
	}
	if err == nil {
		c.Checked, c.Unsummed, err = s.verifyObjects(ctx, found)
	}
	return c, explainDamage(err, s.cluster != nil)
}

// BetweenChecks runs read, which copies the tenant's keys, and fails if it may have met damage.
func (t *Tenant) BetweenChecks(ctx context.Context, read func() error) error {
	err := t.store.betweenChecks(ctx, func(first, last string) bool {
		return last >= t.prefix && (first < t.prefix || strings.HasPrefix(first, t.prefix))
	}, read)
	if reason := t.store.StopReason(); reason != nil { // the file's name is not for a tenant
		return unavailable(reason)
	}
	return err
}

// tablesOf picks the tables that a copy of a shard reads. Finding its tenants passes through all but
// those that lie within one tenant of another shard.
func tablesOf(shard int) func(first, last string) bool {
	const size = tenantPrefixSize + shardMarkSize
	return func(first, last string) bool {
		return len(first) < size || !strings.HasPrefix(first, "t:") || !strings.HasPrefix(last, first[:size]) || shardInKey(first) == shard
	}
}

// betweenChecks is for a read that copies keys out of the tables that matter, or out of all if that is
// nil. A damaged block looks to it like one with no keys, so the copy would lack them, or have older values.
func (s *Store) betweenChecks(ctx context.Context, matter func(first, last string) bool, read func() error) error {
	err := s.db.VerifyTables(ctx, matter)
	if err == nil {
		err = read()
	}
	if err == nil {
		err = s.db.VerifyTables(ctx, matter)
	}
	if reason := s.StopReason(); reason != nil {
		return fault.Unavailable.Errorf("%v", reason)
	}
	return err
}
