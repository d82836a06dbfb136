package plugins

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/internal/ledger"
	"github.com/tenon-gateway/tenon/internal/limits"
)

// Share is the memory of a tree's plugins. A running instance counts as the most that its memory could
// grow to, so that no event fails because of what another did. An idle one counts as what it has, and
// is dropped when its room is needed. The tree's account is charged what each really has.
type Share struct {
	host    *Host
	account *ledger.Account
	limit   func() limits.Size

	// Each is held through work that can be long and large, so that a share does one of a kind at a time.
	parsing, validating, loading, compiling sync.Mutex

	codeOnDisk atomic.Int64

	mu      sync.Mutex // also guards the pools of the share's plugins
	running limits.Size
	parked  limits.Size // instances that wait in a host call, at what they have
	idle    limits.Size
	cached  limits.Size          // code, schemas and manifests
	pools   map[*Plugin]struct{} // the plugins that hold any of those
	waiters []*claim
}

// claim asks for room to run.
type claim struct {
	size    limits.Size
	plugin  *Plugin     // gains a user, unless the claim is of an instance that has started
	parked  limits.Size // what that instance counts as until then
	granted chan struct{}
}

// NewShare returns a share that has a ledger to itself.
func (h *Host) NewShare(limit func() limits.Size) *Share {
	return h.ShareOf(ledger.New(h.limits).Account(id.MockTenant), limit)
}

// ShareOf returns a share of an account, whose plugins may have as much memory as limit says.
func (h *Host) ShareOf(account *ledger.Account, limit func() limits.Size) *Share {
	return &Share{host: h, account: account, limit: limit, pools: map[*Plugin]struct{}{}}
}

// charge is what one of p's instances counts as while it runs. The floor bounds how many can.
func (p *Plugin) charge() limits.Size { return max(p.manifest.Memory, 8*limits.MiB) }

// ceiling bounds instances and caches together. It lies above the limit, so that as many instances
// run as the limit has room for.
func (s *Share) ceiling() limits.Size { return s.limit() + s.limit()/4 }

// admit waits until c is granted. An event with a deadline has begun, or another that has is waiting
// for it, so it goes first. admit is called and returns with s.mu held.
func (s *Share) admit(c *claim, deadline time.Time) error {
	urgent := !deadline.IsZero()
	if (urgent || len(s.waiters) == 0) && s.fits(c) {
		s.grant(c)
		return nil
	}
	w, place, patience := &claim{c.size, c.plugin, c.parked, make(chan struct{})}, len(s.waiters), s.host.limits.QueueTime.D()
	if urgent {
		place, patience = 0, time.Until(deadline)
	}
	s.waiters = slices.Insert(s.waiters, place, w)
	s.mu.Unlock()
	timer := time.NewTimer(patience)
	select {
	case <-w.granted:
	case <-timer.C:
	}
	timer.Stop()
	s.mu.Lock()
	i := slices.Index(s.waiters, w)
	if i < 0 {
		return nil
	}
	s.waiters = slices.Delete(s.waiters, i, i+1)
	s.dismiss(0)
	return fault.Overloaded.Errorf("the event waited %s for instance memory and did not run: the tenant's running tools may have %s together",
		patience.Round(time.Millisecond), s.limit().Words())
}

// fits lets one event run whatever is parked, so that those that wait for it get on.
func (s *Share) fits(c *claim) bool {
	if s.running == 0 {
		return true
	}
	total := s.running + s.parked - c.parked + c.size
	if total > s.limit() {
		return false
	}
	if c.plugin == nil || c.plugin.users > 0 || total+s.cached+c.plugin.codeSize <= s.ceiling() {
		return true
	}
	for p := range s.pools { // whose code cannot be dropped
		if p.users > 0 {
			total += p.codeSize
		}
	}
	return total+c.plugin.codeSize <= s.ceiling()
}

func (s *Share) grant(c *claim) {
	s.running, s.parked = s.running+c.size, s.parked-c.parked
	if c.plugin != nil {
		c.plugin.users++
	}
}

// dismiss takes size off what runs, and admits waiters in order.
func (s *Share) dismiss(size limits.Size) {
	s.running -= size
	for len(s.waiters) > 0 && s.fits(s.waiters[0]) {
		s.grant(s.waiters[0])
		close(s.waiters[0].granted)
		s.waiters = slices.Delete(s.waiters, 0, 1)
	}
}

// Memory returns what the share's instances count as now.
func (s *Share) Memory() int64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return int64(s.running + s.parked + s.idle)
}

// Cached returns the size of its code, schemas and manifests, and the bound on those and the instances.
func (s *Share) Cached() (size, ceiling int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return int64(s.cached), int64(s.ceiling())
}

func (s *Share) total() limits.Size { return s.running + s.parked + s.idle + s.cached }
