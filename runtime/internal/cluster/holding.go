package cluster

import (
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"github.com/tenon-gateway/tenon/internal/pause"
)

const (
	// How often members are compared while one lacks something, and otherwise.
	checkOften  = 250 * time.Millisecond
	checkSeldom = 2 * time.Second
	// Under writes nothing is ever level with its source. A replica or a copy becomes current once it
	// has all that was written joinLag ago, and stays so until it lacks what was written dropLag ago.
	joinLag = 3 * time.Second
	dropLag = 15 * time.Second

	leasesStream = "KV_tenon-leases"
)

// holding says whether a member has all that it should: its vote, its replicas and its copy of each shard.
type holding struct {
	Whole bool     `json:"is_whole"`
	Lacks []string `json:"lacks,omitempty"`
	// Held and Due are the bytes of its replicas, as they are and as they should be.
	Held uint64 `json:"held"`
	Due  uint64 `json:"due"`

	// joined says that it has caught up once in this spell. Falling behind later does not end that, nor
	// does being given more replicas, since either can befall all members at once.
	joined bool
	spell  int64
}

// progress follows one replica or copy.
type progress struct {
	has, goal         uint64
	goalAt, reachedAt int64 // when the goal was set; when the last one that it has reached was
	current, ever     bool
}

func (p *progress) update(has, due uint64, now int64) {
	if has < p.has { // it is being made anew
		*p = progress{ever: p.ever}
	}
	if p.has = has; has >= due {
		p.reachedAt, p.goalAt = now, 0
	} else if p.goalAt == 0 || has >= p.goal {
		p.reachedAt = max(p.reachedAt, p.goalAt)
		p.goal, p.goalAt = due, now
	}
}

func (p *progress) settle(now int64) {
	lag := time.Duration(now - p.reachedAt)
	p.current = p.reachedAt != 0 && (lag <= joinLag || p.current && lag <= dropLag)
	p.ever = p.ever || p.current
}

// tracker follows one member. A spell begins whenever it has been out of touch, and must catch up anew.
type tracker struct {
	spell             int64
	parts             map[string]*progress
	joined, hasJoined bool // in this spell, and in any
}

// judge takes the member's positions, the furthest of any member, and with embedded servers their survey.
func (t *tracker) judge(id voterID, spell, now int64, applied, furthest []uint64, s *survey) *holding {
	before := t.parts
	if t.spell != spell {
		t.spell, t.joined = spell, false
		for _, p := range before {
			*p = progress{ever: p.ever}
		}
	}
	t.parts = map[string]*progress{}
	part := func(name string) *progress {
		if t.parts[name] = before[name]; before[name] == nil {
			t.parts[name] = new(progress)
		}
		return t.parts[name]
	}
	for i := range applied {
		part("copy of shard "+shardLabel(i)).update(applied[i], furthest[i], now)
	}
	h := &holding{spell: spell}
	if s != nil {
		// Too few answers may leave out a stream altogether.
		if p := part("answers of the other members"); s.streams[leasesStream] != nil && (s.complete || p.ever) {
			p.update(0, 0, now)
		}
		if p := part("vote"); s.leader == "" || slices.Contains(s.voters, id) {
			p.update(0, 0, now)
		}
		for name, stream := range s.streams {
			if !slices.Contains(stream.holders, id) {
				continue
			}
			own := stream.stored[id]
			due, certain := stream.due()
			if p := part(name); stream.isWhole(id) && (certain || p.ever) {
				p.update(own.LastSeq, due.LastSeq, now)
			}
			h.Held, h.Due = h.Held+min(own.Bytes, due.Bytes), h.Due+due.Bytes
		}
	}
	caughtUp := true
	for _, name := range slices.Sorted(maps.Keys(t.parts)) {
		p := t.parts[name]
		if p.settle(now); !p.current {
			h.Lacks = append(h.Lacks, name)
			caughtUp = caughtUp && t.hasJoined && !p.ever
		}
	}
	t.joined, t.hasJoined = t.joined || caughtUp, t.hasJoined || caughtUp
	h.Whole, h.joined = len(h.Lacks) == 0, t.joined
	return h
}

// holdings has the verdicts on this member, and on those of an earlier version, which give none.
type holdings struct {
	wake      chan struct{}
	byProcess atomic.Pointer[map[string]*holding]
}

// holdingOf returns what is known of a member in its present spell.
func (m *Member) holdingOf(peer *announcement) *holding {
	if peer.Holding != nil {
		return peer.Holding
	}
	if all := m.holdings.byProcess.Load(); all != nil {
		if h := (*all)[peer.Process]; h != nil && h.spell == m.spellOf(peer) {
			return h
		}
	}
	return new(holding)
}

func (m *Member) ownHolding() *holding { return m.holdingOf(&announcement{Process: m.roster.process}) }

func (m *Member) spellOf(peer *announcement) int64 {
	if peer.Process == m.roster.process {
		return m.lease.validSince.Load()
	}
	return peer.firstHeardAt
}

func (m *Member) watchHoldings() {
	trackers := map[string]*tracker{}
	for checked := int64(0); pause.UntilWoken(m.ctx, checkOften, m.holdings.wake); {
		if !m.lease.isValid() {
			continue
		}
		judged, settled := []*announcement{m.roster.self()}, m.ownHolding().Whole
		for _, peer := range m.roster.list() {
			if peer.Holding == nil && peer.isHeard() {
				judged, settled = append(judged, peer), settled && m.holdingOf(peer).Whole
			}
		}
		if settled && since(checked) < checkSeldom {
			continue
		}
		checked = clock()
		trackers = m.checkHoldings(judged, trackers)
	}
}

// checkHoldings judges members that were heard before it asks, so no answer is that of an earlier process.
func (m *Member) checkHoldings(judged []*announcement, before map[string]*tracker) map[string]*tracker {
	now := clock()
	var spells []int64
	for _, peer := range judged {
		spells = append(spells, m.spellOf(peer))
	}
	var furthest []uint64
	for _, s := range m.all() {
		furthest = append(furthest, m.roster.furthest(s.number))
	}
	var s *survey
	if m.server != nil {
		s = m.survey(m.ctx)
	}
	trackers, verdicts := map[string]*tracker{}, map[string]*holding{}
	for i, peer := range judged {
		if trackers[peer.Process] = before[peer.Process]; before[peer.Process] == nil {
			trackers[peer.Process] = new(tracker)
		}
		verdicts[peer.Process] = trackers[peer.Process].judge(voterOf(peer.Name), spells[i], now, peer.Applied, furthest, s)
	}
	m.holdings.byProcess.Store(&verdicts)
	m.roster.announce()
	return trackers
}
