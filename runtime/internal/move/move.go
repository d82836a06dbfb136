// Package move exports a tenant's data, and imports it on another gateway. It decides the order of an
// archive's records; the package that owns each kind of record writes and checks it.
package move

import (
	"sync"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/runtime/internal/engine"
	"github.com/tenon-gateway/tenon/runtime/internal/tenants"
)

// Service runs all tenants' exports and imports.
type Service struct {
	engine *engine.Engine
	busy   sync.Map // the roots of the trees that have one in progress
}

// New returns a service for the tenants of e.
func New(e *engine.Engine) *Service { return &Service{engine: e} }

// begin bounds the memory and processor time that a tree spends on archives. If it succeeds, end
// must follow.
func (s *Service) begin(t *tenants.Tenant) error {
	if _, taken := s.busy.LoadOrStore(t.Root(), nil); taken {
		return fault.RateLimited.Errorf("the tenant's tree already has an export or an import in progress")
	}
	return nil
}

func (s *Service) end(t *tenants.Tenant) { s.busy.Delete(t.Root()) }
