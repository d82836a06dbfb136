package plugins

import (
	"log/slog"
	"testing"

	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/internal/limits"
	"github.com/tenon-gateway/tenon/storage"
)

func TestCodeIsKeptOnDiskOnlyWhileTheTreeHasRoom(t *testing.T) {
	l, log := limits.Default(), slog.New(slog.DiscardHandler)
	store, err := storage.Open(storage.Options{Dir: t.TempDir(), Limits: l, Logger: log})
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = store.Close() }()
	host, tenant, quota := NewHost(l, log), store.Tenant(id.MockTenant), storage.NewQuota()
	share := host.NewShare(func() limits.Size { return l.TenantMemory })
	r := host.Open(tenant, share, nil)
	tenant.Join(quota)
	for _, c := range []struct {
		onDisk int64
		unused limits.Size
		kept   bool
	}{{0, 0, true}, {freeCache, 4 * limits.MiB, false}, {freeCache, 8 * limits.MiB, true}} {
		share.codeOnDisk.Store(c.onDisk) // of the tree's other tenants
		quota.SetLimit(c.unused)
		if dir, _ := r.cacheFor("content", 1<<20); (dir != "") != c.kept {
			t.Errorf("%+v: the folder is %q", c, dir)
		}
	}
}
