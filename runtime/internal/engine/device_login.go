package engine

import (
	"time"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/internal/token"
	"github.com/tenon-gateway/tenon/runtime/internal/devices"
	"github.com/tenon-gateway/tenon/runtime/internal/tenants"
)

// LoginDevice trades an assertion for a runtime token.
func (e *Engine) LoginDevice(who devices.Identity, assertion string) (tenants.Issued, error) {
	return e.Devices.Login(who, assertion, false, func(t *tenants.Tenant) error { return e.home(t).throttle() })
}

// RefreshDevice gives a device that has been admitted a new token, under which its link goes on.
func (e *Engine) RefreshDevice(c *Caller, node id.Node, assertion string) (tenants.Issued, error) {
	if c.Claims.Type != token.Runtime {
		return tenants.Issued{}, fault.ScopeDenied.Errorf("only a device's runtime token can be refreshed")
	}
	issued, err := e.Devices.Login(devices.Identity{Tenant: c.Tenant.ID(), Node: node}, assertion, true, func(*tenants.Tenant) error { return nil })
	if d := c.device(node); err == nil && d != nil {
		if fresh, err := e.Tenants.Authenticate([]byte(issued.Token), time.Now(), token.Runtime); err == nil {
			d.claims.Store(fresh.Claims)
		}
	}
	return issued, err
}
