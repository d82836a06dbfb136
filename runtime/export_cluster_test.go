package runtime

import "github.com/tenon-gateway/tenon/runtime/internal/cluster"

// Member returns the gateway's place in its cluster.
func (g *Gateway) Member() *cluster.Member { return g.member }
