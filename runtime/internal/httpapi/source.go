package httpapi

import (
	"errors"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/tenon-gateway/tenon/internal/bucket"
	"github.com/tenon-gateway/tenon/internal/fault"
)

// clientAddress returns the peer's address. If that is a trusted proxy, it returns the last
// address in X-Forwarded-For that is not one: whatever comes before that, a client wrote.
func (r *request) clientAddress() netip.Addr {
	if r.isForwarded() {
		addr, _ := netip.ParseAddr(string(r.Request.Header.Peek(clientHeader)))
		return addr
	}
	addr, _ := netip.AddrFromSlice(r.RemoteIP())
	addr = addr.Unmap()
	var hops []string
	for _, line := range r.Request.Header.PeekAll(fasthttp.HeaderXForwardedFor) {
		hops = append(hops, strings.Split(string(line), ",")...)
	}
	for _, hop := range slices.Backward(hops) {
		if !slices.ContainsFunc(r.server.options.TrustedProxies, func(p netip.Prefix) bool { return p.Contains(addr) }) {
			break
		}
		hop = strings.TrimSpace(hop)
		next, err := netip.ParseAddr(hop)
		if withPort, portErr := netip.ParseAddrPort(hop); portErr == nil {
			next = withPort.Addr()
		} else if err != nil {
			break
		}
		addr = next.Unmap().WithZone("")
	}
	return addr
}

// anonymous is whose bucket a request without a token draws on. Each step of init has its own, so
// that a log-in that has begun can end.
type anonymous struct {
	network        netip.Prefix
	second, device bool
}

func networkOf(source netip.Addr) netip.Prefix {
	network, _ := source.Prefix(min(64, source.BitLen())) // one IPv6 client has a whole /64
	return network
}

func (s *Server) anonymousRate() bucket.Rate {
	l := s.engine.Limits
	return bucket.Rate{Every: time.Second / time.Duration(l.InitRate), Burst: int(l.InitBurst)}
}

func (s *Server) throttleAnonymous(source netip.Addr, secondStep bool) error {
	if !s.inits.Take(anonymous{network: networkOf(source), second: secondStep}, s.anonymousRate()) {
		return fault.RateLimited.Errorf("too many log-ins from this address: keep the token, which lasts an hour")
	}
	return nil
}

// throttleRefusals guards a route that checks a log-in code or a device's credential. Only refusals are counted,
// since a whole fleet may share one address.
func throttleRefusals(r *request, handle func() error) error {
	key, allowed := anonymous{network: networkOf(r.clientAddress()), device: true}, r.server.anonymousRate()
	if !r.server.inits.Has(key, allowed) {
		return fault.RateLimited.Errorf("too many codes or device credentials from this address have been refused")
	}
	err := handle()
	if errors.Is(err, fault.Unauthenticated) || errors.Is(err, errAnswered) && r.Response.StatusCode() == fasthttp.StatusUnauthorized {
		r.server.inits.Take(key, allowed)
	}
	return err
}
