package move

import (
	"context"
	"io"

	"github.com/tenon-gateway/tenon/actors"
	"github.com/tenon-gateway/tenon/internal/archive"
	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/ledger"
	"github.com/tenon-gateway/tenon/runtime/internal/audit"
	"github.com/tenon-gateway/tenon/runtime/internal/devices"
	"github.com/tenon-gateway/tenon/runtime/internal/engine"
	"github.com/tenon-gateway/tenon/runtime/internal/shadow"
	"github.com/tenon-gateway/tenon/runtime/internal/tenants"
	"github.com/tenon-gateway/tenon/storage"
)

// Stream writes a reply of any length. It outlives its request, and must be called exactly once.
type Stream func(context.Context, io.Writer) error

// Export records that the caller's data is leaving, and returns the stream of it.
func (s *Service) Export(c *engine.Caller, withAudit bool) (Stream, error) {
	if err := s.engine.Tenants.RequireFresh(c.Caller, "an export"); err != nil {
		return nil, err
	}
	h, t := c.Home, c.Tenant
	return s.archive(h, t, func() error {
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
		if err := t.Audit.ReplaceRetired(s.engine.Tenants.Authority()); err != nil {
			return err
		}
		return t.Audit.SignAll(s.engine.Tenants.Authority(), c.Now)
	}, func(ctx context.Context, at *storage.Snapshot, w *archive.Writer) error {
		if err := exportData(ctx, h, t, at, w); err != nil || !withAudit {
			return err
		}
		return t.Audit.Export(ctx, at, s.engine.Tenants.Authority().JWKS(), w)
	})
}

// History returns the stream of the audit logs that were imported, as an export of nothing else.
func (s *Service) History(c *engine.Caller) (Stream, error) {
	return s.archive(c.Home, c.Tenant, func() error { return nil }, c.Tenant.Audit.ExportHistory)
}

// archive runs prepare at once, and fill when the stream is called.
func (s *Service) archive(h *engine.Home, t *tenants.Tenant, prepare func() error, fill func(context.Context, *storage.Snapshot, *archive.Writer) error) (_ Stream, err error) {
	if err := s.begin(t); err != nil {
		return nil, err
	}
	var at *storage.Snapshot
	defer func() {
		if at == nil {
			s.end(t)
		}
	}()
	if err = h.CheckUnlocked(); err == nil {
		err = prepare()
	}
	if err == nil {
		at, err = s.engine.Store.Snapshot()
	}
	if err != nil {
		return nil, err
	}
	return func(ctx context.Context, to io.Writer) error {
		defer s.end(t)
		defer at.Close()
		var lease ledger.Lease
		defer lease.End()
		return archive.Write(offLane{to, &lease}, archive.Export, func(w *archive.Writer) error {
			w.Pace = func() { lease.Pace(h.Account(), ledger.Quantum) }
			if err := w.Add(archive.Tenant, t.ID().String(), encodeSettings(t), 0); err != nil {
				return err
			}
			return t.Data.BetweenChecks(ctx, func() error { return fill(ctx, at, w) })
		})
	}, nil
}

// offLane gives back the lane before it writes to a client, who may be slow.
type offLane struct {
	to    io.Writer
	lease *ledger.Lease
}

func (w offLane) Write(p []byte) (int, error) {
	w.lease.End()
	return w.to.Write(p)
}

// exportData starts with the plugins, which are what another gateway is likeliest to refuse.
func exportData(ctx context.Context, h *engine.Home, t *tenants.Tenant, at *storage.Snapshot, w *archive.Writer) error {
	if err := h.Plugins.Export(at, w); err != nil {
		return err
	}
	if err := devices.Export(t, at, w); err != nil {
		return err
	}
	err := t.Data.EachRecord(ctx, at, func(node, key string, value []byte) error {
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
	return t.Data.Export(ctx, at, w)
}
