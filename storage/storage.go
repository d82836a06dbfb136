package storage

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/internal/limits"
	"github.com/tenon-gateway/tenon/storage/internal/blob"
	"github.com/tenon-gateway/tenon/storage/internal/blob/folder"
	"github.com/tenon-gateway/tenon/storage/internal/blob/jet"
	"github.com/tenon-gateway/tenon/storage/internal/blob/s3"
	"github.com/tenon-gateway/tenon/storage/internal/lsm"
	"github.com/tenon-gateway/tenon/storage/internal/migrations"
)

// Write is one put or delete of a whole key.
type Write = lsm.Write

// Log is the one way by which a change becomes durable.
type Log interface {
	// Append applies all the writes or none, and returns once they would survive a power cut.
	// After an error the outcome is unknown, and the store reopens its database to find out.
	// Calls do not overlap, and the slice is reused afterwards.
	Append(writes []Write) error
}

// S3Config names the bucket that holds objects.
type S3Config struct {
	// Endpoint is the server's URL, such as "https://s3.example.com".
	Endpoint             string
	Bucket, Region       string
	AccessKey, SecretKey string
}

// S3Credentials completes the keys in an [S3Config], or says where to get them instead.
type S3Credentials struct {
	// SessionToken goes with temporary keys.
	SessionToken string
	// Source tells errors where the keys came from, such as "the environment".
	Source string
	// File is a shared credentials file, which is used if there are no keys. Changes to it take
	// effect at once. The default Profile is "default".
	File, Profile string
	// InstanceRole gets credentials from the cloud's metadata service, in place of keys and File.
	InstanceRole bool
}

// ClusterFolder is where in its data directory a cluster member keeps all that is the cluster's.
const ClusterFolder = "cluster"

// Options configures a Store.
type Options struct {
	Dir    string
	Limits *limits.Limits
	Logger *slog.Logger
	// S3, if set, holds objects instead of a folder in Dir.
	S3 *S3Config
	// S3Credentials is for S3 credentials other than two lasting keys.
	S3Credentials S3Credentials
	// Seal packs the records given to [Batch.Append].
	Seal Sealer
	// Sharded makes the store a cluster member's copy, in a database of its own. See [Store.UseCluster].
	Sharded bool
	// Seed opens what a cluster member's directory holds from before it was one.
	Seed bool
	// WrapLog, if set, stands between the committer and the local database.
	WrapLog func(local Log) Log
}

// Store is an open data directory.
type Store struct {
	dir       string
	limits    *limits.Limits
	log       *slog.Logger
	db        *lsm.DB
	disk      *disk
	blobs     blobStore // nil if chunks takes its place; see Tenant.blobs
	chunks    *jet.Chunks
	inS3      bool // the objects are, so a backup leaves them out
	committer *committer
	sweeper   *sweeper
	settler   *settler
	isVisit   bool // a command has opened it, and not the gateway whose directory it is
	closing   sync.Once

	mu      sync.Mutex
	tenants map[id.Tenant]*Tenant
	tenures [Shards]*tenure
	cluster *clusterLog // nil unless sharded
}

// Open creates, upgrades or opens a data directory. It refuses one of a newer format.
func Open(o Options) (*Store, error) {
	if err := migrations.Run(o.Dir); err != nil {
		return nil, fmt.Errorf("data directory %s: %w", o.Dir, err)
	}
	s, err := open(o, migrations.Current())
	if o.Sharded && errors.Is(err, ErrDamaged) {
		o.Logger.Error("this member's copy of the database is damaged", "error", err)
		if err = discardCopy(o.Dir); err == nil {
			s, err = open(o, migrations.Current())
		}
	}
	if err == nil {
		s.sweeper.start()
		s.settler.nudgeAll()
	}
	return s, err
}

// open opens a directory whose format is known to be fit, as a store that changes nothing by itself.
func open(o Options, format int) (*Store, error) {
	home := o.Dir
	if o.Sharded {
		home = filepath.Join(o.Dir, ClusterFolder)
	} else if _, err := os.Stat(filepath.Join(o.Dir, ClusterFolder)); err == nil && !o.Seed {
		return nil, fmt.Errorf("data directory %s is a cluster member's: give it the cluster flags", o.Dir)
	}
	disk, err := openDisk(o.Dir, filepath.Join(home, "db"), o.Limits)
	if err != nil {
		return nil, fmt.Errorf("data directory %s: %w", o.Dir, err)
	}
	db, err := lsm.Open(disk.dbDir, lsm.Options{MaxAppend: largestBatch(o.Limits), IsCopy: o.Sharded, IsUnmarked: format < markedFormat,
		Room: disk.state, Log: o.Logger})
	if err != nil {
		return nil, fmt.Errorf("data directory %s: %w", o.Dir, explainDamage(err, o.Sharded))
	}
	blobs, err := openBlobs(o)
	if err != nil {
		_ = db.Close()
		return nil, err
	}
	s := &Store{dir: o.Dir, limits: o.Limits, log: o.Logger, db: db, disk: disk, blobs: blobs, inS3: o.S3 != nil, tenants: make(map[id.Tenant]*Tenant)}
	log := Log(db)
	if o.Sharded {
		s.cluster = new(clusterLog)
		log = s.cluster
		for i := range s.tenures {
			s.tenures[i] = endedTenure()
		}
	}
	if o.WrapLog != nil {
		log = o.WrapLog(log)
	}
	s.committer = newCommitter(s, log, o.Seal)
	s.sweeper, s.settler = newSweeper(s), newSettler(s)
	go s.committer.run()
	go disk.watch(db, o.Logger)
	return s, nil
}

type blobStore interface {
	blob.Store
	io.Closer
}

func openBlobs(o Options) (blobStore, error) {
	if o.S3 == nil && o.Sharded {
		return nil, nil
	}
	if o.S3 == nil {
		return folder.Open(filepath.Join(o.Dir, "objects"), o.Logger)
	}
	ctx, cancel := context.WithTimeout(context.Background(), 20*time.Second)
	defer cancel()
	return s3.Open(ctx, s3.Config{Endpoint: o.S3.Endpoint, Bucket: o.S3.Bucket, Region: o.S3.Region,
		AccessKey: o.S3.AccessKey, SecretKey: o.S3.SecretKey, Credentials: s3.Credentials(o.S3Credentials)})
}

// largestBatch is what the biggest event can come to in the database: each entry gains a prefix
// and may touch two expiry counters, and the event also has audit rows and a stored reply. Low limits
// still leave room for a full group and for the gateway's own batches.
func largestBatch(l *limits.Limits) int64 {
	return max(int64(l.EventWrites+2*l.EventAudit+2*limits.MiB)+int64(l.EventEntries)*500, 14<<20)
}

// Close flushes what was submitted, and closes the database and the object store. Later calls do
// nothing.
func (s *Store) Close() (err error) {
	s.closing.Do(func() {
		s.sweeper.stop()
		s.committer.stop()
		if err = s.closeDB(); s.blobs != nil {
			err = errors.Join(err, s.blobs.Close())
		}
		if s.isVisit {
			err = errors.Join(err, handBack(s.dir))
		}
	})
	return err
}

// Epoch changes when a flush fails and again when the store has recovered. Whatever was cached
// under another epoch must be read again.
func (s *Store) Epoch() uint64 { return s.committer.epoch.Load() }

// Flush returns once everything submitted so far is durable. It fails while storage is down.
func (s *Store) Flush() error { return s.committer.flush() }

// Err reports why the store cannot take writes, or nil if it can.
func (s *Store) Err() error {
	return cmp.Or(s.StopReason(), s.committer.err(), s.disk.room(readyRoom, rankData))
}

// System returns a table of the gateway's own records.
func (s *Store) System(name string) Table {
	return Table{store: s, prefix: "sys:" + name + ":"}
}

// Tenant returns the handle to a tenant's data. The caller must have verified the ID.
func (s *Store) Tenant(tid id.Tenant) *Tenant { return s.TenantIn(tid, tid) }

// handle keeps one handle for each tenant that is served.
func (s *Store) handle(tid id.Tenant, shard int) *Tenant {
	if tid.IsZero() {
		panic("storage: zero tenant ID")
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	t := s.tenants[tid]
	if t == nil || s.cluster != nil && t.shard != shard {
		if t = newTenant(s, tid, shard); t.IsServed() {
			s.tenants[tid] = t
		}
	}
	return t
}

// EachTenant visits every tenant that is served and has anything stored, at the cost of one seek each.
func (s *Store) EachTenant(ctx context.Context, visit func(*Tenant)) error {
	return s.eachTenantAt(nil, func(t *Tenant) error {
		if t.IsServed() {
			visit(t)
		}
		return ctx.Err()
	})
}

func (s *Store) eachTenantAt(snapshot *Snapshot, visit func(*Tenant) error) error {
	all := Table{store: s, at: snapshot}
	for after := ""; ; {
		first, err := all.Keys("t:", after, 1)
		if len(first) == 0 {
			return err
		}
		key, size, shard := first[0].Key, tenantPrefixSize, 0
		if s.cluster != nil {
			size, shard = size+shardMarkSize, shardInKey(key)
		}
		tid, err := id.ParseTenant(key[len("t:") : tenantPrefixSize-1])
		if err == nil {
			err = visit(s.handle(tid, shard))
		}
		if err != nil {
			return err
		}
		after = key[:size-1] + ";" // sorts after every key with this prefix
	}
}

// view runs read on a snapshot of what is durable.
func (s *Store) view(read func(lsm.View) error) error {
	v, err := s.db.View()
	if err == nil {
		defer v.Close()
		err = read(v)
	}
	if err != nil {
		return unavailable(err)
	}
	return nil
}

func unavailable(cause error) error {
	return fault.Unavailable.Wrap(cause, "storage is unavailable; a write in progress may or may not have been applied")
}
