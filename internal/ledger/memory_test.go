package ledger

import (
	"errors"
	"slices"
	"testing"
	"time"
)

type cache struct {
	account *Account
	size    int64
	usedAt  time.Time
}

func fill(a *Account, size int64) *cache {
	c := &cache{a, size, time.Now()}
	a.Add(Plugins, size)
	a.Offer(c)
	return c
}

func (c *cache) Evict(size int64, before time.Time) {
	if c.usedAt.After(before) {
		return
	}
	size = min(size, c.size)
	c.size -= size
	c.account.Add(Plugins, -size)
}

func TestTheHeaviestAccountsCacheGoesBeforeAnythingIsRefused(t *testing.T) {
	l, a, b, c := machine(2)
	l.budget = 3200
	large, small := fill(a, 2000), fill(b, 1000)
	if err := c.Charge(Requests, 1000); err != nil || large.size != 1100 || small.size != 1000 {
		t.Errorf("caches of %d and %d are left: %v", large.size, small.size, err)
	}
	if err := c.Charge(Requests, 2200); err != nil || large.size+small.size != 0 {
		t.Errorf("caches of %d and %d are left: %v", large.size, small.size, err)
	}
	if err := c.Charge(Requests, 1); !errors.Is(err, errShort) || l.Memory() != 3200 {
		t.Errorf("past the budget: %v, and %d bytes are charged", err, l.Memory())
	}
}

func TestTheHeaviestAccountsGuestsAreStoppedForAnother(t *testing.T) {
	l, a, b, _ := machine(2)
	l.budget = 1000
	a.Add(Plugins, 900)
	if err := b.Charge(Requests, 200); err != nil || a.Interruption() == nil || b.Interruption() != nil {
		t.Errorf("charge: %v; A: %v; B: %v", err, a.Interruption(), b.Interruption())
	}
	if err := b.Charge(Requests, 200); !errors.Is(err, errFull) {
		t.Errorf("past the overdraft: %v", err)
	}
	if a.Add(Plugins, -100); a.Interruption() != nil {
		t.Error("guests are stopped although there is room")
	}
}

// dial opens connections for a, and returns them with a record of which were hung up on.
func dial(a *Account, n int) (conns []*Conn, closed []bool) {
	closed = make([]bool, n)
	for i := range n {
		conns = append(conns, a.ledger.Connect(func() { closed[i] = true }))
		conns[i].Begin(a)
	}
	return conns, closed
}

func TestTheHeaviestAccountsIdleAndLargestConnectionsAreClosedForAnother(t *testing.T) {
	l, a, b, _ := machine(2)
	conns, closed := dial(a, 3)
	conns[1].Hold(5 << 20)
	conns[2].Rest()
	a.Add(Requests, 5<<20)
	l.budget = l.Memory()
	if err := b.Charge(Requests, 1<<20); err != nil || !slices.Equal(closed, []bool{false, true, true}) {
		t.Errorf("closed %v: %v", closed, err)
	}
}

func TestDescriptorsComeFromTheAccountThatHoldsTheMost(t *testing.T) {
	l, a, b, _ := machine(2)
	l.descriptorBudget = func() int { return 8 }
	many, cut := dial(a, 5)
	few, spared := dial(b, 1)
	many[3].Rest()
	for i, want := range []error{nil, nil, nil, errNoDescriptors} { // the third takes the idle connection's
		if err := many[i%3].OpenFile(); !errors.Is(err, want) {
			t.Errorf("A's file %d: %v", i, err)
		}
	}
	if !slices.Equal(cut, []bool{false, false, false, true, false}) {
		t.Errorf("A's files closed %v", cut)
	}
	if err := few[0].OpenFile(); err != nil || spared[0] || l.Descriptors() > 8 {
		t.Errorf("B's file: %v; %d descriptors", err, l.Descriptors())
	}
	for _, c := range append(many, few...) {
		c.Close()
		c.CloseFile()
	}
	if l.Descriptors() != 0 || l.Memory() != 0 {
		t.Errorf("closed connections hold %d descriptors and %d bytes", l.Descriptors(), l.Memory())
	}
}

func TestAChargeThatCanNeverFitEvictsNothing(t *testing.T) {
	l, a, b, _ := machine(2)
	l.budget = 1000
	kept := fill(b, 100)
	if err := a.Charge(Work, 1001); !errors.Is(err, errShort) || kept.size != 100 {
		t.Errorf("a cache of %d is left: %v", kept.size, err)
	}
}

func TestASmallCacheInUseIsNotEvictedForAHeavierAccount(t *testing.T) {
	l, a, b, _ := machine(2)
	l.budget = 1000
	small := fill(b, 200)
	if err := a.Charge(Work, 900); !errors.Is(err, errShort) || small.size != 200 {
		t.Errorf("in use, a cache of %d is left: %v", small.size, err)
	}
	small.usedAt = time.Now().Add(-2 * warm)
	if err := a.Charge(Work, 900); err != nil || small.size > 100 {
		t.Errorf("unused, a cache of %d is left: %v", small.size, err)
	}
}
