package engine

import (
	"time"

	"github.com/tenon-gateway/tenon/internal/bucket"
	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/runtime/internal/audit"
	"github.com/tenon-gateway/tenon/runtime/internal/devices"
	"github.com/tenon-gateway/tenon/runtime/internal/tenants"
)

// crowdedLoginRate is well above what keeps a device logged in.
var crowdedLoginRate = bucket.Rate{Every: time.Minute, Burst: 10}

// deviceRates are a tenant's buckets for each device, besides that of its node.
type deviceRates struct{ handshakes, logins bucket.Keyed[id.Node] }

// ThrottleDevice holds a device's request to its node's rate. It comes before the tenant's rate, so that a
// device that is refused takes nothing from that. Handshakes have a bucket of their own, or at a rate
// of 1 the log-in before each would have it refused.
func (c *Caller) ThrottleDevice(isHandshake bool) error {
	node, err := id.ParseNode(c.Claims.Node)
	if err != nil {
		return err
	}
	if !isHandshake {
		return c.ThrottleNode(node)
	}
	if limit := c.Tenant.Tightest(tenants.NodeRate); limit > 0 && !c.devices.handshakes.Take(node, bucket.PerSecond(int(limit))) {
		return fault.RateLimited.Errorf("node %s is over its limit of %d calls a second", node, limit)
	}
	return nil
}

// throttleLogin keeps one device from filling the runtime_token log, where the others' rows would then find no room.
func (h *Home) throttleLogin(node id.Node) error {
	if h.tenant.Audit.IsCrowded(audit.RuntimeToken) && !h.devices.logins.Take(node, crowdedLoginRate) {
		return fault.RateLimited.Errorf("the runtime_token log is over half of its limit of %s (--max-runtime-token-log), so a device may get one token a minute: keep each for its 15 minutes",
			h.tenant.Root().Limits().RuntimeTokenLog.Words())
	}
	return nil
}

// LoginDevice trades an assertion for a runtime token, and records a refusal.
func (e *Engine) LoginDevice(who devices.Identity, assertion string, from Origin) (tenants.Issued, error) {
	return e.loginDevice(who, assertion, false, from, func(t *tenants.Tenant) (err error) {
		h := e.home(t)
		if err = h.ThrottleNode(who.Node); err == nil {
			err = h.throttleLogin(who.Node)
		}
		if err == nil {
			err = h.Throttle()
		}
		return err
	})
}

// RefreshDevice is LoginDevice for a device that has been admitted with a token.
func (e *Engine) RefreshDevice(c *Caller, node id.Node, assertion string) (tenants.Issued, error) {
	return e.loginDevice(devices.Identity{Tenant: c.Tenant.ID(), Node: node}, assertion, true, Origin{c.Source, c.RequestID},
		func(*tenants.Tenant) error { return c.throttleLogin(node) })
}

func (e *Engine) loginDevice(who devices.Identity, assertion string, refresh bool, from Origin, admit func(*tenants.Tenant) error) (tenants.Issued, error) {
	issued, err := e.Devices.Login(who, assertion, refresh, admit)
	e.NoteRefusal(who.Tenant, audit.DeviceLoginRefused, from, err, audit.String("node", who.Node.String()))
	return issued, err
}
