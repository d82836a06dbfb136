package move

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"math"
	"strings"

	"github.com/tenon-gateway/tenon/actors"
	"github.com/tenon-gateway/tenon/internal/archive"
	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/plugins"
	"github.com/tenon-gateway/tenon/runtime/internal/audit"
	"github.com/tenon-gateway/tenon/runtime/internal/devices"
	"github.com/tenon-gateway/tenon/runtime/internal/engine"
	"github.com/tenon-gateway/tenon/runtime/internal/shadow"
	"github.com/tenon-gateway/tenon/runtime/internal/tenants"
	"github.com/tenon-gateway/tenon/storage"
)

const (
	// importFactor times the storage quota bounds a file, whose modules and logs are stored compressed.
	importFactor = 20
	// recordRoom is what a record of JSON may have besides what a limit bounds.
	recordRoom = 1 << 10
)

// Imported counts what an import brought.
type Imported struct {
	Plugins   int `json:"plugins"`
	KVKeys    int `json:"kv_keys"`
	StateKeys int `json:"state_keys"`
	Objects   int `json:"objects"`
	Alarms    int `json:"alarms"`
	Shadows   int `json:"shadows"`
	Devices   int `json:"devices"`
	Histories int `json:"audit_histories"`
}

// Import fills a tenant that has no data from an export, which it does not trust. If it fails, it
// removes what it wrote. If it cannot, the tenant's data stays locked until the next import does.
// pace is called often, to take a lane.
func (s *Service) Import(ctx context.Context, c *engine.Caller, from io.Reader, pace func()) (Imported, error) {
	if err := s.engine.Tenants.RequireFresh(c.Caller, "an import"); err != nil {
		return Imported{}, err
	}
	if err := s.begin(c.Tenant); err != nil {
		return Imported{}, err
	}
	defer s.end(c.Tenant)
	// A look before the lock is taken, so that a mistaken import costs a working tenant no request.
	if err := checkImportable(ctx, c); err != nil {
		return Imported{}, err
	}
	m := &importer{engine: s.engine, caller: c, pace: pace}
	if err := s.engine.WithImportLock(c, func() error { return m.runOrUndo(ctx, from) }); err != nil {
		return Imported{}, err
	}
	return m.done, nil
}

// checkImportable accepts a tenant with no data, or with only what an unfinished import left.
func checkImportable(ctx context.Context, c *engine.Caller) error {
	if unfinished, err := c.HasUnfinishedImport(); err != nil || unfinished {
		return err
	}
	hasData, dataErr := c.Tenant.Data.HasData(ctx)
	noPlugin, pluginErr := c.Plugins.IsUnused()
	enrolled, deviceErr := devices.Nodes(c.Tenant, "", "", 1)
	hasHistory, historyErr := c.Tenant.Audit.HasHistory()
	if err := errors.Join(dataErr, pluginErr, deviceErr, historyErr); err != nil {
		return err
	}
	if hasData || !noPlugin || len(enrolled) > 0 || hasHistory {
		return fault.Conflict.Errorf("the tenant already has data: an import needs one that stores nothing, and has had no plugin, device or import")
	}
	return nil
}

func deleteImported(ctx context.Context, c *engine.Caller) error {
	t := c.Tenant
	return errors.Join(c.DeleteAllPlugins(ctx), actors.DeleteAlarmIndex(ctx, t.Data), t.Data.DeleteData(ctx), devices.DeleteAll(ctx, t), t.Audit.DeleteHistory(ctx))
}

func endImport(c *engine.Caller, outcome audit.Type, fields ...audit.Field) error {
	b := c.Tenant.Data.NewBatch()
	c.MarkImport(b, false)
	c.Tenant.Audit.Add(b, outcome, c.Actor(), c.Now, fields...)
	return b.Commit()
}

// importer hands each record to the package that owns its kind. None names a stored key.
type importer struct {
	engine  *engine.Engine
	caller  *engine.Caller
	pace    func()
	loader  *storage.Loader
	history *audit.Importer

	named     bool // the record that names the tenant has come
	settings  movedSettings
	lastAlarm string
	held      int
	done      Imported
}

// runOrUndo must have the import lock.
func (m *importer) runOrUndo(ctx context.Context, from io.Reader) error {
	c := m.caller
	if err := checkImportable(ctx, c); err != nil {
		return err
	}
	b := c.Tenant.Data.NewBatch()
	c.MarkImport(b, true)
	if err := b.Commit(); err != nil {
		return err
	}
	m.loader = c.Tenant.Data.NewLoader()
	m.history = c.Tenant.Audit.NewImporter(m.loader)
	sum, err := m.run(ctx, from)
	if err == nil {
		return endImport(c, audit.TenantImported, audit.Int("histories", int64(m.done.Histories)), audit.String("history_sha256", sum))
	}
	failed := deleteImported(ctx, c)
	if failed == nil {
		failed = endImport(c, audit.ImportFailed, audit.String("code", string(fault.From(err).Code)))
	}
	if failed != nil {
		m.engine.Log.Warn("a failed import was not removed; the tenant's next one does that", "tenant", c.Tenant.ID(), "error", failed)
	}
	return err
}

func (m *importer) run(ctx context.Context, from io.Reader) (historySum string, err error) {
	if err := deleteImported(ctx, m.caller); err != nil {
		return "", err
	}
	limit := min(m.caller.Tenant.Tightest(tenants.Storage), math.MaxInt64/importFactor) * importFactor
	err = archive.Read(from, archive.Export, limit, func(rec *archive.Record) error {
		rec.Pace(m.pace)
		err := errors.Join(ctx.Err(), m.caller.Check())
		if err == nil {
			err = m.take(ctx, rec)
		}
		if e, ok := errors.AsType[*fault.Error](err); ok && e.Cause == nil {
			return e.Code.Errorf("record %q %.100q: %s", rune(rec.Kind), rec.Key, e.Message)
		}
		return err
	})
	if err == nil && !m.named {
		err = fault.BadRequest.Errorf("the export is empty")
	}
	if err == nil {
		m.done.Histories, historySum, err = m.history.End()
	}
	if err == nil {
		err = m.loader.Flush()
	}
	if err == nil && m.settings.RequireGatewayID { // a file can impose it, but not lift it
		_, err = m.engine.Tenants.Update(m.caller.Caller, tenants.Settings{RequireGatewayID: new(true)})
	}
	return historySum, err
}

func (m *importer) take(ctx context.Context, rec *archive.Record) error {
	t := m.caller.Tenant
	if !m.named {
		if m.named = true; rec.Kind != archive.Tenant || rec.Key != t.ID().String() {
			return fault.BadRequest.Errorf("the export is not of tenant %s: import it with the key that made it", t.ID())
		}
		return m.settings.read(rec)
	}
	switch rec.Kind {
	case archive.KV:
		m.done.KVKeys++
	case archive.State:
		m.done.StateKeys++
	case archive.Object:
		m.done.Objects++
	case archive.Plugin:
		return m.caller.Plugins.Import(m.loader, rec, m.hold, m.upload)
	case archive.Device:
		m.done.Devices++
		return devices.Import(t, m.loader, rec)
	case archive.Alarm, archive.Shadow:
		return m.takeActorRecord(rec)
	case archive.AuditKeys, archive.AuditRows:
		return m.history.Add(rec)
	}
	return m.loader.Import(ctx, rec)
}

// hold charges the caller for the largest plugin, since only one is in memory at a time.
func (m *importer) hold(size int) error {
	more := max(size-m.held, 0)
	m.held += more
	return m.caller.Hold(more)
}

func (m *importer) upload(u plugins.Upload) error {
	if err := m.caller.Throttle(); err != nil {
		return err
	}
	m.done.Plugins++
	_, err := m.engine.UploadMoved(m.caller, u)
	return err
}

// noteShadow records what the node's device will be told when it connects.
func (m *importer) noteShadow(node id.Node, stored []byte) error {
	var s shadow.Shadow
	if err := json.Unmarshal(stored, &s); err != nil || !s.HasDesired() {
		return err
	}
	return m.caller.NoteDesired(m.loader.Pending(), node, s, "import")
}

func (m *importer) takeActorRecord(rec *archive.Record) error {
	nodeText, key, _ := strings.Cut(rec.Key, ":")
	node, err := id.ParseNode(nodeText)
	if err != nil {
		return fault.BadRequest.Errorf("%v", err)
	}
	data, err := rec.Bytes(int64(m.engine.Limits.Shadow) + recordRoom)
	if err != nil {
		return err
	}
	if rec.Kind == archive.Shadow {
		if data, err = shadow.Import(key, data, m.engine.Limits); err != nil {
			return err
		}
		if !strings.Contains(key, ":") { // not an earlier version
			m.done.Shadows++
			if err := m.noteShadow(node, data); err != nil {
				return err
			}
		}
		return m.loader.Keep(node, key, data)
	}
	plugin, err := id.ParseName(key)
	if err != nil {
		return fault.BadRequest.Errorf("%v", err)
	}
	// A repeated alarm would leave entries in the index, which no quota counts.
	name := node.String() + ":" + plugin.String()
	if name <= m.lastAlarm {
		return fault.BadRequest.Errorf("alarms must come once each, in order")
	}
	m.lastAlarm = name
	m.done.Alarms++
	return actors.ImportAlarm(m.loader, node, plugin, data)
}
