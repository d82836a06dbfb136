package engine

import (
	"github.com/tenon-gateway/tenon/internal/bucket"
	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/runtime/internal/tenants"
)

// Throttle takes one from the tenant's bucket, and from that of each capped subtree that it is in. It
// goes upwards, so that what a cap refuses costs the tenants above it nothing.
func (h *Home) Throttle() error {
	if limit := h.tenant.OwnRate(tenants.Rate); limit > 0 && !h.requests.Take(bucket.PerSecond(int(limit))) {
		return fault.RateLimited.Errorf("the tenant is over its limit of %d requests a second", limit)
	}
	for top := h; top != nil; top = top.parent {
		switch limit := top.tenant.Cap(tenants.Rate); {
		case limit == 0 || top.subtree.Take(bucket.PerSecond(int(limit))):
		case top == h:
			return fault.RateLimited.Errorf("the tenant is over its limit of %d requests a second, which any descendants share", limit)
		default:
			return fault.RateLimited.Errorf("the tenant is over the limit of %d requests a second that it shares with an ancestor", limit)
		}
	}
	return nil
}

// AdmitEvent applies the rate limits to an event that no request has paid for.
func (h *Home) AdmitEvent(node id.Node) error {
	if err := h.ThrottleNode(node); err != nil { // first, so that what it refuses costs the other nodes nothing
		return err
	}
	return h.Throttle()
}

// ThrottleNode takes one from a node's bucket, if that is the tighter one.
func (h *Home) ThrottleNode(node id.Node) error {
	if limit := h.tenant.Tightest(tenants.NodeRate); limit > 0 && limit < h.tenant.Tightest(tenants.Rate) && !h.nodes.Take(node, bucket.PerSecond(int(limit))) {
		return fault.RateLimited.Errorf("node %s is over its limit of %d calls a second", node, limit)
	}
	return nil
}
