package audit

import (
	"sync"

	"github.com/tenon-gateway/tenon/internal/id"
)

// signing orders a tenant's checkpoints and sweeps, however many Chains are open on it, and keeps
// the tenant to one signature at a time.
var signing = tenantLocks{held: map[id.Tenant]*tenantLock{}}

// tenantLocks has an entry only while someone holds or awaits it.
type tenantLocks struct {
	mu   sync.Mutex
	held map[id.Tenant]*tenantLock
}

type tenantLock struct {
	sync.Mutex
	users int // guarded by tenantLocks.mu
}

func (t *tenantLocks) lock(tenant id.Tenant) (unlock func()) {
	t.mu.Lock()
	l := t.held[tenant]
	if l == nil {
		l = new(tenantLock)
		t.held[tenant] = l
	}
	l.users++
	t.mu.Unlock()

	l.Lock()
	return func() {
		l.Unlock()
		t.mu.Lock()
		defer t.mu.Unlock()
		if l.users--; l.users == 0 {
			delete(t.held, tenant)
		}
	}
}
