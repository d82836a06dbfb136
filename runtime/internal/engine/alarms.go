package engine

import (
	"cmp"
	"time"

	"github.com/tenon-gateway/tenon/actors"
	"github.com/tenon-gateway/tenon/hostabi"
	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/runtime/internal/audit"
	"github.com/tenon-gateway/tenon/runtime/internal/tenants"
	"github.com/tenon-gateway/tenon/storage"
)

var errNoAlarm = fault.NotFound.Errorf("no alarm is set")

func (ev *event) SetAlarm(at int64) error { return ev.turn.SetAlarm(ev.plugin.Name, at) }

func (ev *event) DeleteAlarm() { ev.turn.DeleteAlarm(ev.plugin.Name) }

func (ev *event) Alarm() (int64, error) {
	if at := ev.turn.Alarm(ev.plugin.Name).At; at != 0 {
		return at, nil
	}
	return 0, errNoAlarm
}

// ringer is the actors.Ringer of an engine.
type ringer struct{ engine *Engine }

func (r ringer) owner(data *storage.Tenant) (*tenants.Tenant, error) {
	t, err := r.engine.Tenants.Get(data.ID())
	if err == nil && t.Data != data {
		return nil, fault.NotFound.Errorf("the tenant has been purged")
	}
	return t, err
}

func (r ringer) Group(data *storage.Tenant) (any, error) {
	t, err := r.owner(data)
	if err != nil {
		return nil, err
	}
	return t.Root(), cmp.Or(t.CheckActive(), r.engine.home(t).CheckUnlocked())
}

func (r ringer) Ring(turn *actors.Event, data *storage.Tenant, node id.Node, plugin id.Name, a actors.Alarm) error {
	t, err := r.owner(data)
	if err != nil {
		return err
	}
	ev := &event{engine: r.engine, home: r.engine.home(t), tenant: t, by: audit.Actor{DID: audit.Gateway}, node: node, call: hostabi.Call{
		Event: hostabi.Alarm, RequestID: id.NewULID(time.Now()).String(), Numbers: hostabi.Numbers{Retries: a.Retries, AlarmAt: a.At}}}
	if err := ev.home.AdmitEvent(node); err != nil {
		return err
	}
	return ev.deliver(turn, plugin, audit.AlarmFired)
}

func (r ringer) Abandon(turn *actors.Event, data *storage.Tenant, node id.Node, plugin id.Name, a actors.Alarm, cause error) {
	audit.Open(data).Add(&turn.OnSuccess, audit.AlarmAbandoned, audit.Actor{DID: audit.Gateway}, time.Now(),
		audit.Int("alarm_ms", a.At), audit.String("node", node.String()), audit.String("outcome", string(fault.From(cause).Code)),
		audit.String("plugin", plugin.String()), audit.Int("retries", a.Retries))
}
