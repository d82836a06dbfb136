package engine

import (
	"context"
	"io"

	"github.com/tenon-gateway/tenon/actors"
	"github.com/tenon-gateway/tenon/internal/archive"
	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/runtime/internal/audit"
	"github.com/tenon-gateway/tenon/runtime/internal/devices"
	"github.com/tenon-gateway/tenon/runtime/internal/shadow"
	"github.com/tenon-gateway/tenon/storage"
)

// Stream writes a reply of any length. It outlives its request, and must be called exactly once.
type Stream func(context.Context, io.Writer) error

// beginMove bounds the memory and processor time that a tree spends on archives.
func (t *tree) beginMove() error {
	if !t.moving.CompareAndSwap(false, true) {
		return fault.RateLimited.Errorf("the tenant's tree already has an export or an import in progress")
	}
	return nil
}

// Export records that the caller's data is leaving, and returns the stream of it.
func (e *Engine) Export(c *Caller, withAudit bool) (Stream, error) {
	if err := e.Tenants.RequireFresh(c.Caller, "an export"); err != nil {
		return nil, err
	}
	h, t := c.Home, c.Tenant
	return e.archive(h, func() error {
		active, err := h.Plugins.Plugins()
		if err != nil {
			return err
		}
		for _, p := range active {
			if p.Problem != "" {
				return fault.Conflict.Errorf("plugin %s is stopped, so no gateway would import it: deploy it again or delete it", p.Name)
			}
		}
		b := t.Data.NewBatch()
		t.Audit.Add(b, audit.TenantExported, c.Actor(), c.Now, audit.Bool("with_audit", withAudit))
		if err := b.Commit(); err != nil || !withAudit {
			return err
		}
		return t.Audit.SignAll(e.Tenants.Authority(), c.Now)
	}, func(ctx context.Context, at *storage.Snapshot, w *archive.Writer) error {
		if err := h.exportData(ctx, at, w); err != nil || !withAudit {
			return err
		}
		return t.Audit.Export(ctx, at, e.Tenants.Authority().JWKS(), w)
	})
}

// History returns the stream of the audit logs that were imported, as an export of nothing else.
func (e *Engine) History(c *Caller) (Stream, error) {
	return e.archive(c.Home, func() error { return nil }, c.Tenant.Audit.ExportHistory)
}

// archive runs prepare at once, and fill when the stream is called.
func (e *Engine) archive(h *Home, prepare func() error, fill func(context.Context, *storage.Snapshot, *archive.Writer) error) (_ Stream, err error) {
	if err := h.tree.beginMove(); err != nil {
		return nil, err
	}
	var at *storage.Snapshot
	defer func() { h.tree.moving.Store(at != nil) }()
	if err = h.checkOpen(); err == nil {
		err = prepare()
	}
	if err == nil {
		at, err = e.Store.Snapshot()
	}
	if err != nil {
		return nil, err
	}
	return func(ctx context.Context, to io.Writer) error {
		defer h.tree.moving.Store(false)
		defer at.Close()
		return archive.Write(to, archive.Export, func(w *archive.Writer) error {
			if err := w.Add(archive.Tenant, h.tenant.ID().String(), nil, 0); err != nil {
				return err
			}
			return fill(ctx, at, w)
		})
	}, nil
}

// exportData starts with the plugins, which are what another gateway is likeliest to refuse.
func (h *Home) exportData(ctx context.Context, at *storage.Snapshot, w *archive.Writer) error {
	if err := h.Plugins.Export(at, w); err != nil {
		return err
	}
	if err := devices.Export(h.tenant, at, w); err != nil {
		return err
	}
	err := h.tenant.Data.EachRecord(ctx, at, func(node, key string, value []byte) error {
		if plugin, alarm, ok := actors.ExportAlarm(key, value); ok {
			return w.Add(archive.Alarm, node+":"+plugin, alarm, 0)
		}
		if shadow.Owns(key) {
			return w.Add(archive.Shadow, node+":"+key, value, 0)
		}
		return nil
	})
	if err != nil {
		return err
	}
	return h.tenant.Data.Export(ctx, at, w)
}
