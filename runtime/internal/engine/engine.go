package engine

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"github.com/tenon-gateway/tenon/actors"
	"github.com/tenon-gateway/tenon/internal/egress"
	"github.com/tenon-gateway/tenon/internal/ledger"
	"github.com/tenon-gateway/tenon/internal/limits"
	"github.com/tenon-gateway/tenon/plugins"
	"github.com/tenon-gateway/tenon/runtime/internal/audit"
	"github.com/tenon-gateway/tenon/runtime/internal/devices"
	"github.com/tenon-gateway/tenon/runtime/internal/secrets"
	"github.com/tenon-gateway/tenon/runtime/internal/tenants"
	"github.com/tenon-gateway/tenon/storage"
)

// Engine runs all tenants' tools.
type Engine struct {
	Store   *storage.Store
	Tenants *tenants.Registry
	Limits  *limits.Limits
	Ledger  *ledger.Ledger
	Log     *slog.Logger
	Devices *devices.Service
	Secrets *secrets.Vault

	actors *actors.System
	host   *plugins.Host
	attach func(*tenants.Tenant) any

	egress    *egress.Guard
	alarms    *actors.Scheduler
	online    OnlineDevices
	retention audit.Retention
	lifetime  context.Context
	stop      context.CancelFunc
	chores    sync.WaitGroup
	refusals  refusals
}

// Config is what an engine is made of.
type Config struct {
	Store     *storage.Store
	Tenants   *tenants.Registry
	Limits    *limits.Limits
	Log       *slog.Logger
	Retention audit.Retention
	Secrets   *secrets.Vault
	Egress    *egress.Guard
	Online    OnlineDevices
	// AlarmBackoff is the wait before a failed alarm's first retry.
	AlarmBackoff time.Duration
}

// New starts an engine, which must be closed before the store is.
func New(c Config) *Engine {
	ctx, stop := context.WithCancel(context.Background())
	e := &Engine{Store: c.Store, Tenants: c.Tenants, Limits: c.Limits, Ledger: ledger.New(c.Limits), Log: c.Log, retention: c.Retention,
		actors: actors.New(c.Limits), host: plugins.NewHost(c.Limits, c.Log), lifetime: ctx, stop: stop,
		Devices: devices.New(c.Tenants), Secrets: c.Secrets, egress: c.Egress, online: c.Online}
	e.alarms = e.actors.NewScheduler(c.Store, ringer{e}, c.AlarmBackoff, c.Log)
	e.attach, e.refusals.wake = e.newHome, make(chan struct{}, 1)
	for _, chore := range []func(context.Context){e.dropIdle, e.purgeDeleted, e.maintainAudit, e.countLogs, e.boundLogs, e.recordRefusals, e.alarms.Run} {
		e.chores.Go(func() { chore(ctx) })
	}
	return e
}

// Close stops the engine's background work and frees all instances.
func (e *Engine) Close() {
	e.stop()
	e.chores.Wait()
	for _, t := range e.Tenants.Loaded() {
		e.home(t).Plugins.Close()
		e.home(t).tree.egress.CloseIdle()
	}
}

// ActorCount returns the number of actors in memory, over all tenants.
func (e *Engine) ActorCount() int { return e.actors.Len() }
