package runtime

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"

	"github.com/tenon-gateway/tenon/internal/hybrid"
	"github.com/tenon-gateway/tenon/internal/keyfile"
	"github.com/tenon-gateway/tenon/runtime/internal/audit"
	"github.com/tenon-gateway/tenon/runtime/internal/cluster"
	"github.com/tenon-gateway/tenon/runtime/internal/devices"
	"github.com/tenon-gateway/tenon/runtime/internal/tenants"
	"github.com/tenon-gateway/tenon/storage"
)

// seededFolder takes a single gateway's data once a cluster has begun from it.
const seededFolder = "before-cluster"

var sharedKeyFiles = []string{keyfile.DefaultTenantFile, keyfile.SecretsFile}

// seed is the single gateway that a cluster begins as: the data that this member's directory has from
// before, or else a new one.
type seed struct {
	config   Config
	identity tenants.Config
	log      *slog.Logger
	target   *storage.Store

	dir      string
	store    *storage.Store // nil until it is needed
	registry *tenants.Registry
	brought  bool
	copied   bool // its objects are in the cluster
}

func (s *seed) scratch() string {
	return filepath.Join(s.config.DataDir, storage.ClusterFolder, "seed")
}

func (s *seed) openBrought() error {
	if files, _ := os.ReadDir(filepath.Join(s.config.DataDir, "db")); len(files) == 0 {
		return nil
	}
	s.brought = true
	return s.open(s.config.DataDir)
}

func (s *seed) open(dir string) (err error) {
	c, identity := s.config, s.identity
	c.DataDir, s.dir = dir, dir
	identity.DefaultTenant = c.defaultTenant
	if s.store, err = storage.Open(storage.Options{Dir: dir, Seed: true, Limits: identity.Limits, Logger: s.log, S3: (*storage.S3Config)(c.S3),
		S3Credentials: storage.S3Credentials(c.S3Credentials), Seal: audit.NewSealer()}); err != nil {
		return err
	}
	if err := c.finishRestore(context.Background(), s.store); err != nil {
		return err
	}
	if s.registry, err = tenants.Open(s.store, identity); err != nil {
		return err
	}
	if _, err := os.Stat(filepath.Join(dir, keyfile.SecretsFile)); errors.Is(err, fs.ErrNotExist) {
		if err := keyfile.WriteHybrid(filepath.Join(dir, keyfile.SecretsFile), hybrid.GenerateKey()); err != nil {
			return err
		}
	}
	if err := devices.New(s.registry).SeedMock(); err != nil {
		return err
	}
	s.store.Freeze()
	return nil
}

func (s *seed) close() {
	if s.store != nil {
		_ = s.store.Close() // all that was written to it is synced
		s.store = nil
	}
	_ = os.RemoveAll(s.scratch())
}

func (s *seed) join(ctx context.Context, member *cluster.Member) error {
	offer := cluster.Seed{
		Prepare: func(ctx context.Context) error {
			if s.brought {
				return s.copyObjects(ctx)
			}
			s.close()
			return s.open(s.scratch())
		},
		Scan: func(ctx context.Context, shard int, page func([]storage.Write) error) error {
			if shard == storage.ControlShard {
				files, err := s.sealKeyFiles(member, s.dir)
				if err == nil {
					err = page(files)
				}
				if err != nil {
					return err
				}
			}
			return s.store.ScanAsShard(ctx, shard, s.registry.RootOf, page)
		},
	}
	if s.brought {
		offer.Mark = fmt.Sprintf("%x", s.registry.DeriveKey("seed", s.config.Cluster.Listen+s.identity.PublicURL))
	}
	err := member.Join(ctx, offer)
	if errors.Is(err, cluster.ErrNotEmpty) {
		return fmt.Errorf("data directory %s has a single gateway's data, and %w: join with an empty directory, or begin a new cluster from this one", s.dir, err)
	}
	if s.close(); err != nil || !s.brought {
		return err
	}
	return s.setAside()
}

func (s *seed) copyObjects(ctx context.Context) error {
	if s.copied {
		return nil
	}
	if err := s.store.CopyObjectsTo(ctx, s.target); err != nil {
		return fmt.Errorf("copy the objects into the cluster: %w", err)
	}
	s.copied = true
	return nil
}

// setAside moves the database last, since that is what marks a seed.
func (s *seed) setAside() error {
	aside := filepath.Join(s.dir, seededFolder)
	err := os.MkdirAll(aside, 0o700)
	for _, name := range []string{"objects", "db"} {
		if failed := os.Rename(filepath.Join(s.dir, name), filepath.Join(aside, name)); !errors.Is(failed, fs.ErrNotExist) {
			err = errors.Join(err, failed)
		}
	}
	s.log.Info("the cluster has begun from this member's data, whose old copy can be deleted", "folder", aside)
	return err
}

func (s *seed) keyFilesKey() string {
	return storage.ShardKey(storage.ControlShard, "files:"+s.identity.SigningKey.Public().Kid())
}

func (s *seed) sealKeyFiles(member *cluster.Member, dir string) ([]storage.Write, error) {
	files := map[string][]byte{}
	for _, name := range sharedKeyFiles {
		content, err := os.ReadFile(filepath.Join(dir, name))
		if err == nil {
			files[name] = content
		} else if !errors.Is(err, fs.ErrNotExist) || name == keyfile.SecretsFile {
			return nil, err
		}
	}
	plain, err := json.Marshal(files)
	return []storage.Write{{Key: s.keyFilesKey(), Value: member.Seal(plain)}}, err
}

// shareKeyFiles gives a new member the cluster's key files. After a change of signing key, it seals
// this member's for those that come later.
func (s *seed) shareKeyFiles(member *cluster.Member) error {
	dir := s.config.DataDir
	sealed, found, err := s.target.Replica().Get(s.keyFilesKey())
	if err != nil {
		return err
	}
	if !found {
		return member.Decide(func() ([]storage.Write, error) { return s.sealKeyFiles(member, dir) })
	}
	var files map[string][]byte
	plain, err := member.Unseal(sealed)
	if err == nil {
		err = json.Unmarshal(plain, &files)
	}
	if err != nil {
		return fmt.Errorf("the cluster's key files cannot be read: %w", err)
	}
	if own, err := os.ReadFile(filepath.Join(dir, keyfile.SecretsFile)); err == nil {
		if string(own) != string(files[keyfile.SecretsFile]) {
			return fmt.Errorf("%s in %s is not the cluster's: move it away", keyfile.SecretsFile, dir)
		}
		return nil // the default tenant's key may have been taken off the machine since
	}
	for _, name := range sharedKeyFiles {
		if err := keyfile.Install(filepath.Join(dir, name), files[name]); err != nil {
			return err
		}
	}
	return nil
}
