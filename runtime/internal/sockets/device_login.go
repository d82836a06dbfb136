package sockets

import (
	"time"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/internal/token"
	"github.com/tenon-gateway/tenon/runtime/internal/engine"
	"github.com/tenon-gateway/tenon/runtime/internal/tenants"
)

// RefreshDevice gives a device that has been admitted a new token, under which its link goes on.
func (s *Service) RefreshDevice(c *engine.Caller, node id.Node, assertion string) (tenants.Issued, error) {
	if c.Claims.Type != token.Runtime {
		return tenants.Issued{}, fault.ScopeDenied.Errorf("only a device's runtime token can be refreshed")
	}
	issued, err := s.engine.RefreshDevice(c, node, assertion)
	if d, online := s.Online.find(c.Home, node); err == nil && online {
		if fresh, err := s.engine.Tenants.Authenticate([]byte(issued.Token), time.Now(), token.Runtime); err == nil {
			d.claims.Store(fresh.Claims)
		}
	}
	return issued, err
}
