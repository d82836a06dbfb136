package engine

import (
	"sync/atomic"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/storage"
)

// importLock keeps requests and alarms from a tenant's data while that is partly imported. So nobody
// sees half of it, and taking a failed import back loses no write that was acknowledged.
type importLock struct {
	state atomic.Int32
	users atomic.Int64 // requests that have passed and not ended
}

const (
	lockUnread int32 = iota
	lockOpen
	lockImporting
	lockInterrupted
)

// unfinishedKey is in importTable from before an import's first write until after its last.
const unfinishedKey = "unfinished"

func (h *Home) importTable() storage.Table { return h.tenant.Data.Table("import") }

// MarkImport has b record that an import has begun, or that it has ended. In between, the tenant's
// data stays locked even through a restart.
func (h *Home) MarkImport(b *storage.Batch, unfinished bool) {
	if unfinished {
		b.Put(h.importTable(), unfinishedKey, nil, 0)
	} else {
		b.Delete(h.importTable(), unfinishedKey)
	}
}

// HasUnfinishedImport reports whether an import has been marked as begun, and not as ended.
func (h *Home) HasUnfinishedImport() (bool, error) {
	_, unfinished, err := h.importTable().Get(unfinishedKey)
	return unfinished, err
}

// WithImportLock runs fill while nothing else uses the caller's data, and then has actors and alarms
// read it afresh. It returns fault.Conflict if another request is using the data.
func (e *Engine) WithImportLock(c *Caller, fill func() error) error {
	c.imports.state.Store(lockImporting)
	defer func() {
		e.actors.Drop(c.Tenant.ID())
		c.imports.state.Store(lockUnread) // storage decides
		e.alarms.Discover(c.Tenant.Data)
	}()
	if c.imports.users.Load() > 0 {
		return fault.Conflict.Errorf("the tenant has other requests in progress: import when they have ended")
	}
	return fill()
}

// CheckUnlocked returns fault.Conflict while an import is in progress, or after one was interrupted.
func (h *Home) CheckUnlocked() error {
	switch h.imports.state.Load() {
	case lockOpen:
		return nil
	case lockImporting:
		return fault.Conflict.Errorf("the tenant is being imported")
	case lockInterrupted:
		return fault.Conflict.Errorf("an import of the tenant was interrupted: run it again")
	}
	state := lockOpen
	if unfinished, err := h.HasUnfinishedImport(); err != nil {
		return err
	} else if unfinished {
		state = lockInterrupted
	}
	h.imports.state.CompareAndSwap(lockUnread, state)
	return h.CheckUnlocked()
}

// enter counts the request before it looks, and an import takes the lock before it counts, so one
// of them always sees the other.
func (c *Caller) enter() error {
	if !c.entered {
		c.entered = true
		c.imports.users.Add(1)
	}
	return c.CheckUnlocked()
}

func (c *Caller) leave() {
	if c.entered {
		c.entered = false
		c.imports.users.Add(-1)
	}
}
