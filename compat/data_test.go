//go:build linux

package compat

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/tenon-gateway/tenon/internal/testenv/s3test"
)

func TestOldDataOpens(t *testing.T) {
	eachBuiltRelease(t, func(t *testing.T, r release) {
		old, now := clis(t, r)
		g := old.binary.New(t).Start()
		old = old.at(g)
		old.do("operator", "rotate-key") // so that there is a retired key too
		s := fill(t, old, now)
		old.do("backup", "--out", "old.backup")
		old.do("tenant", "export", "--out", "old.export")
		g.Stop()

		s.run("backup", (*stock).restoreBackup)
		s.run("export", (*stock).importExport)
		s.run("directory", func(s *stock) {
			upgraded := now.binary.New(s.t)
			upgraded.Dir = g.Dir
			s.wantWhole(upgraded.Start())
			upgraded.Stop()
			if g.Launch(); g.Wait() == 0 || !strings.Contains(g.Log(), "run a newer tenon") {
				s.t.Errorf("the release did not refuse the upgraded directory:\n%s", g.Log())
			}
		})
	})
}

// An operator backs up with the new binary just before the upgrade, and then has to go back.
func TestABackupBeforeTheUpgradeLeadsBack(t *testing.T) {
	eachBuiltRelease(t, func(t *testing.T, r release) {
		old, now := clis(t, r)
		g := old.binary.New(t).Start()
		writeFile(t, old.path("object"), "from before")
		old.at(g).do("object", "put", oddKey, "object")
		g.Stop()
		now.at(g).do("backup", "--out", "stopped.backup")
		old.at(g.Start()).want("from before", "object", "get", oddKey)

		restored := old.binary.New(t)
		old.at(restored).do("restore", "--in", "stopped.backup")
		old.at(restored.Start()).want("from before", "object", "get", oddKey)
	})
}

func (s *stock) restoreBackup() {
	g := s.now.binary.New(s.t)
	s.now.at(g).do("restore", "--in", "old.backup")
	s.setAnew = []string{"modified_at"}
	s.wantWhole(g.Start())

	// A nightly job may have the old CLI for a while yet.
	s.old.at(g).do("backup", "--out", "new.backup")
	s.now.at(s.now.binary.New(s.t)).do("restore", "--in", "new.backup")
}

func (s *stock) importExport() {
	g := s.now.binary.New(s.t).Start()
	key := filepath.Join(s.old.gateway.Dir, "default-tenant.key")
	old, now := s.old.at(g), s.now.at(g)
	old.key, now.key = key, key

	now.do("trust", "add", "ci.pub")
	now.do("tenant", "import", "--in", "old.export")
	s.setAnew = []string{"modified_at", "uploaded_at"}
	s.wantSameReadings(old, false)
	s.wantWorkToGoOn(now)
	now.do("audit", "history", "--out", "history")
	now.do("audit", "verify", "history/1.jsonl", "--jwks", "old.jwks", "--since", "old.jsonl")
}

// TestOldDataOpensAfterKill has the gateway's keys in files, too.
func TestOldDataOpensAfterKill(t *testing.T) {
	eachBuiltRelease(t, func(t *testing.T, r release) {
		old, now := clis(t, r)
		g := old.binary.New(t)
		for _, flag := range []string{"signing-key", "secrets-key"} {
			old.at(g).do("keygen", "--out", flag)
			g.Flags = append(g.Flags, "--"+flag, old.path(flag))
		}
		s := fill(t, old.at(g.Start()), now)
		g.Kill()
		g.Binary = now.binary
		s.wantWhole(g.Start())
	})
}

func TestOldBucketOpens(t *testing.T) {
	eachBuiltRelease(t, func(t *testing.T, r release) {
		s3 := s3test.Start(t)
		old, now := clis(t, r)
		g := old.binary.New(t, "--s3-endpoint", s3.Endpoint, "--s3-bucket", s3.Bucket, "--s3-region", "us-east-1",
			"--s3-access-key", s3.AccessKey, "--s3-secret-key", s3.SecretKey).Start()
		writeFile(t, old.path("object"), "in the bucket")
		old.at(g).do("object", "put", oddKey, "object")
		g.Stop()
		g.Binary = now.binary
		now = now.at(g.Start())
		now.want("in the bucket", "object", "get", oddKey)
		now.want(oddKey, "object", "list", "--json")
	})
}
