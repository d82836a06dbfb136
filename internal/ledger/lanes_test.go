package ledger

import (
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/internal/limits"
)

// machine returns three accounts on a ledger with so many processors.
func machine(processors int) (l *Ledger, a, b, c *Account) {
	l = New(limits.Default())
	l.lanes.processors = processors
	return l, l.Account(id.TenantOf("a")), l.Account(id.TenantOf("b")), l.Account(id.TenantOf("c"))
}

// countFree returns how many lanes the account can hold at once.
func countFree(a *Account) (n int) {
	for ; ; n++ {
		turn := a.Turn()
		if !turn.Renew(time.Microsecond) {
			return n
		}
		defer turn.End()
	}
}

// spin works for so long on a's lanes, in steps that cannot be interrupted.
func spin(a *Account, total, step time.Duration) {
	turn := a.Turn()
	defer turn.End()
	for ; total > 0; total -= step {
		turn.Pace()
		time.Sleep(step)
	}
}

func TestAProcessorIsKeptFreeWhileAccountsMix(t *testing.T) {
	for processors, mixed := range map[int]int{1: 1, 2: 1, 4: 3} {
		synctest.Test(t, func(t *testing.T) {
			_, a, b, _ := machine(processors)
			expect := func(when string, want int) {
				if got := countFree(a); got != want {
					t.Errorf("%d processors, %s: %d lanes, want %d", processors, when, got, want)
				}
			}
			expect("alone", processors)
			b.Touch()
			expect("mixed", mixed)
			b.Aside(func() { expect("beside work that cannot give way", max(1, mixed-1)) })
			time.Sleep(calm)
			expect("calm again", processors)
		})
	}
}

func TestAccountsGetEqualTimeWhateverTheirCallsAndSteps(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		_, a, b, c := machine(2)
		var work sync.WaitGroup
		for range 20 {
			work.Go(func() { spin(a, time.Second, Quantum) })
			work.Go(func() { spin(b, time.Second, 50*Quantum) })
		}
		began := time.Now()
		spin(c, time.Second, Quantum)
		if took := time.Since(began); took < 2500*time.Millisecond || took > 3300*time.Millisecond {
			t.Errorf("a second's work beside two others took %s", took)
		}
		work.Wait()
	})
}

func TestALightAccountDoesNotWaitForALane(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		_, a, b, _ := machine(2)
		b.Touch()
		held := a.Turn()
		held.Pace()
		spin(b, 5*Quantum, Quantum) // would never end if it waited
		spin := b.Turn()
		for range 100 {
			if !spin.Renew(time.Second) {
				held.End()
				return
			}
			time.Sleep(Quantum)
		}
		t.Error("the account went past the lanes for ever")
	})
}

func TestWorkThatStartsDoesNotQueueBehindAllThatGoesOn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		_, a, _, _ := machine(1)
		var work sync.WaitGroup
		for range 50 {
			work.Go(func() { spin(a, 10*Quantum, Quantum) })
		}
		time.Sleep(200 * Quantum)
		began := time.Now()
		if spin(a, Quantum, Quantum); time.Since(began) > 3*Quantum {
			t.Errorf("it took %s", time.Since(began))
		}
		work.Wait()
	})
}

func TestALeaseEndsByItself(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		_, a, _, _ := machine(1)
		var lease Lease
		lease.Pace(a, time.Second)
		var free strings.Builder
		for range 2 {
			time.Sleep(600 * time.Millisecond)
			free.WriteByte('0' + byte(countFree(a)))
		}
		if lease.End(); free.String() != "01" || countFree(a) != 1 {
			t.Errorf("free lanes within the term and after it: %s; after End: %d", &free, countFree(a))
		}
	})
}

func TestACrowdOfBriefCallsLosesItsGraceBesideOthers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		_, a, b, _ := machine(2)
		expect := func(when string, want bool) {
			if a.HasGrace(time.Now()) != want {
				t.Errorf("%s: grace is %t", when, !want)
			}
		}
		flood := func(each time.Duration) {
			for range 1000 {
				a.NoteBrief(each)
			}
		}
		a.Touch()
		flood(Grace)
		expect("alone", true)
		b.Touch()
		expect("mixed", false)
		time.Sleep(window)
		flood(trivial)
		expect("after a pause, and trivial calls", true)
	})
}
