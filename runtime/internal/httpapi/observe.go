package httpapi

import (
	"time"

	"github.com/tenon-gateway/tenon/internal/fault"
)

// observers record requests by their route, which is nil for one that matched none.
type observers map[*route]func(status int, took time.Duration)

func (s *Server) newObservers() observers {
	if s.options.Observe == nil {
		return nil
	}
	all := observers{nil: s.options.Observe("unknown")}
	for i := range s.routes {
		r := &s.routes[i]
		all[r] = s.options.Observe(r.Method + " " + r.Path)
	}
	return all
}

func (o observers) record(r *request, began time.Time) {
	if o != nil {
		o[r.route](r.Response.StatusCode(), time.Since(began))
	}
}

// Leave makes the server report that it is not ready, while it goes on serving.
func (s *Server) Leave() { s.leaving.Store(true) }

// Ready returns why the gateway should get no traffic now, or nil.
func (s *Server) Ready() error {
	if s.leaving.Load() {
		return fault.Unavailable.Errorf("the gateway is shutting down")
	}
	if s.engine.Store.Err() != nil {
		return fault.Unavailable.Errorf("storage is not taking writes")
	}
	if s.peers != nil {
		return s.peers.member.Ready()
	}
	return nil
}
