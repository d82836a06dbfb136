package engine

import (
	"github.com/tenon-gateway/tenon/internal/bucket"
	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/id"
)

// Throttle takes one from the tenant's bucket.
func (h *Home) Throttle() error {
	if limit := h.tenant.Limits().RateLimit; !h.requests.Take(bucket.PerSecond(int(limit))) {
		return fault.RateLimited.Errorf("the tenant is over its limit of %d requests a second", limit)
	}
	return nil
}

// AdmitEvent applies the rate limits to an event that no request has paid for.
func (h *Home) AdmitEvent(node id.Node) error {
	if err := h.Throttle(); err != nil {
		return err
	}
	return h.ThrottleNode(node)
}

// ThrottleNode takes one from a node's bucket, if that is the tighter one.
func (h *Home) ThrottleNode(node id.Node) error {
	l := h.tenant.Limits()
	if limit := l.NodeRateLimit.Count; limit > 0 && limit < l.RateLimit && !h.nodes.Take(node, bucket.PerSecond(int(limit))) {
		return fault.RateLimited.Errorf("node %s is over its limit of %d calls a second", node, limit)
	}
	return nil
}
