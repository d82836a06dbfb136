package plugins

import (
	"encoding/json"
	"errors"
	"slices"
	"time"

	"github.com/tenon-gateway/tenon/hostabi"
	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/ledger"
	"github.com/tenon-gateway/tenon/internal/limits"
	"github.com/tenon-gateway/tenon/plugins/internal/manifest"
)

// ErrReplaced means that a plugin version went out of service before the event started on it.
// Nothing has run: look the tool up again.
var ErrReplaced = errors.New("the plugin was replaced")

// Plugin is one version of a tenant's plugin, with its pool of instances.
type Plugin struct {
	Info
	// Manifest and Release are as uploaded.
	Manifest json.RawMessage `json:"manifest"`
	Release  string          `json:"release"`

	registry *Registry
	manifest *manifest.Manifest // nil if problem is set
	grants   hostabi.Capability
	problem  error

	// Guarded by the share's lock.
	code    *code
	idle    []*instance // longest idle first
	users   int
	usedAt  time.Time
	retired bool
	// codeSize outlasts the code. cached is the sum of the other two, as last counted.
	codeSize, text, compiled, cached limits.Size
}

// Tool is a tool of an active plugin.
type Tool struct {
	manifest.Tool
	Plugin *Plugin
}

// Stopped returns why the plugin cannot run, or nil. Its other methods are for one that can.
func (p *Plugin) Stopped() error { return p.problem }

// Has reports whether the manifest declares a capability.
func (p *Plugin) Has(c hostabi.Capability) bool { return p.grants&c != 0 }

// IsPerActor reports whether each actor is to have its own instance.
func (p *Plugin) IsPerActor() bool { return p.manifest.PerActor }

// AllowedHosts returns where the plugin may send requests.
func (p *Plugin) AllowedHosts() []string { return p.manifest.AllowedHosts }

// MayRead reports whether the manifest lists a secret.
func (p *Plugin) MayRead(secret string) bool { return slices.Contains(p.manifest.Secrets, secret) }

// Run calls the tool, and leaves in c.Output what fits its output schema: JSON, unless it is raw.
func (t *Tool) Run(c *hostabi.Call) error {
	c.Event, c.Tool, c.ReadOnly = hostabi.ToolCall, t.Name.String(), t.Safety == ReadOnly
	if err := t.Plugin.Run(c); err != nil {
		return err
	}
	if len(c.Output) > ledger.BriefBytes && c.Sponsor != nil {
		c.Sponsor.KeepOutput(len(c.Output))
	}
	if t.Plugin.manifest.ABI == manifest.ABIExtism {
		return t.checkExtismOutput(c.Output)
	}
	if len(c.Output) == 0 {
		c.Output = append(c.Output, "null"...)
	}
	return t.checkOutput(c.Output)
}

// Run hands one event to an instance. An error other than ErrReplaced means that the event failed.
func (p *Plugin) Run(c *hostabi.Call) error {
	i, code, err := p.borrow(c.Owner, c.Deadline)
	if err != nil {
		return err
	}
	healthy := false
	defer func() { p.giveBack(i, healthy) }()
	if err := p.registry.trust.CheckActive(); err != nil { // it may have changed in the wait for memory
		return err
	}
	if c.Sponsor != nil {
		if err := c.Sponsor.Admit(); err != nil {
			healthy = i.module != nil
			return err
		}
	}
	if i.module == nil {
		if code == nil {
			if code, err = p.registry.loadCode(p); err != nil {
				return err
			}
		}
		if err := i.start(code, c); err != nil {
			return err
		}
	}
	if i.extism != nil {
		healthy, err = i.runExtism(c)
		return err
	}
	i.stack[0] = uint64(c.Event)
	if err := i.call(handleExport, c); err != nil {
		return err
	}
	healthy = c.Owner == 0 || int32(i.stack[0]) == 0
	switch status := int32(i.stack[0]); {
	case status == 0:
		return nil
	case len(c.Output) == 0:
		return fault.ToolFailed.Errorf("the tool failed with status %d", status)
	default:
		return fault.ToolFailed.Errorf("%s", guestText(string(c.Output)))
	}
}

// borrow returns an idle instance, or one yet to be started and the code if it is loaded.
func (p *Plugin) borrow(owner uint64, deadline time.Time) (*instance, *code, error) {
	s := p.registry.share
	s.mu.Lock()
	err := s.admit(&claim{size: p.charge(), plugin: p}, deadline)
	if err != nil {
		s.mu.Unlock()
		return nil, nil, err
	}
	n := len(p.idle) - 1
	for n >= 0 && p.idle[n].owner != owner {
		n--
	}
	if n < 0 { // one that has had no owner is as good as new
		n = slices.IndexFunc(p.idle, func(i *instance) bool { return i.owner == 0 })
	}
	var i *instance
	if n >= 0 {
		i = p.takeIdle(n)
	} else {
		i = &instance{plugin: p, pacer: pacer{account: s.account, patience: s.host.limits.QueueTime.D()}}
	}
	i.owner, i.reserved = owner, max(p.charge(), i.charged)
	s.running += i.reserved - p.charge()
	code, isRetired, dropped := p.code, p.retired, s.makeRoom(nil)
	s.mu.Unlock()
	if dropped.close(s.account); isRetired {
		p.giveBack(i, false)
		return nil, nil, ErrReplaced
	}
	return i, code, nil
}

// giveBack pools an instance. One that trapped may hold any state, and is dropped.
func (p *Plugin) giveBack(i *instance, healthy bool) {
	s, now, reserved := p.registry.share, time.Now(), i.reserved
	var dropped garbage
	if healthy {
		i.settle()
	} else {
		i.close(s.account) // while it still counts, or such instances could pile up behind a lane
	}
	s.mu.Lock()
	p.users--
	if p.usedAt = now; healthy && p.retired {
		dropped.instances = []*instance{i}
	} else if healthy {
		i.idleSince, i.isNew = now, false
		p.idle = append(p.idle, i)
		s.idle += i.charged
	}
	if p.retired && p.users == 0 {
		p.dropCompiled(&dropped)
	}
	s.dismiss(reserved)
	s.mu.Unlock()
	dropped.close(s.account)
}

// retire takes the version out of service. Events that have started on it finish.
func (p *Plugin) retire() {
	s := p.registry.share
	var dropped garbage
	s.mu.Lock()
	p.retired = true
	for len(p.idle) > 0 {
		dropped.instances = append(dropped.instances, p.takeIdle(len(p.idle)-1))
	}
	if p.users == 0 {
		p.dropCompiled(&dropped)
	}
	s.mu.Unlock()
	dropped.close(nil)
}

func (p *Plugin) takeIdle(n int) *instance {
	i := p.idle[n]
	p.idle = slices.Delete(p.idle, n, n+1)
	p.registry.share.idle -= i.charged
	return i
}

func (p *Plugin) loadedCode() *code {
	s := p.registry.share
	s.mu.Lock()
	defer s.mu.Unlock()
	return p.code
}

// tryStart starts one instance and pools it, so that an upload that cannot start is refused and
// the first call of one that can is warm. It takes over c.
func (p *Plugin) tryStart(c *code) error {
	i, _, err := p.borrow(0, time.Time{})
	if err != nil {
		c.close()
		return err
	}
	healthy := false
	defer func() { p.giveBack(i, healthy) }()
	p.keep(c) // only now that it has a user, or Trim could drop it during the wait for memory
	err = i.start(c, new(hostabi.Call))
	healthy = err == nil
	if errors.Is(err, fault.ToolCrashed) || errors.Is(err, fault.ToolTimeout) {
		return fault.InvalidPlugin.Errorf("the module does not start: %v", err)
	}
	return err
}
