package meter

import (
	"errors"
	"fmt"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"testing"
)

func TestRunawaysStopAtTheDeadline(t *testing.T) {
	for _, name := range []string{StartExport, "spin", "spin_by_table", "spin_with_parameter", "fork"} {
		t.Run(name, func(t *testing.T) {
			h := compilingHost(t)
			h.deadline = 10
			if _, err := call(h.metered(fixture(t, "runaway")), name); !errors.Is(err, errDeadline) {
				t.Error(err)
			}
		})
	}
}

func TestBulkWorkIsChargedByLength(t *testing.T) {
	for name, perSlice := range map[string]uint64{
		"fill_memory": 1, "copy_memory": 1, "fill_table": 11, "copy_table": 11, "grow_memory": 1, "grow_table": 1,
	} {
		t.Run(name, func(t *testing.T) {
			h := compilingHost(t)
			h.deadline = 6
			guest := h.metered(fixture(t, "runaway"))
			_, err := call(guest, name)
			if rounds := guest.ExportedGlobal("rounds").Get(); !errors.Is(err, errDeadline) || rounds == 0 || rounds > 5*perSlice {
				t.Errorf("%d rounds on 5 slices, then %v", rounds, err)
			}
		})
	}
}

func TestHugeLengthDoesNotAddFuel(t *testing.T) {
	for _, name := range []string{"fill_memory_by", "fill_table_by"} {
		for _, length := range []uint64{1 << 31, 1<<32 - 1} {
			h := compilingHost(t)
			h.deadline = 2 // the first yield is on entry
			_, err := call(h.metered(fixture(t, "runaway")), name, length)
			if trapped := name == "fill_memory_by" && strings.Contains(fmt.Sprint(err), "out of bounds"); !trapped && !errors.Is(err, errDeadline) {
				t.Errorf("%s(%d): %v", name, length, err)
			}
		}
	}
}

func TestGrowthIsBounded(t *testing.T) {
	h := compilingHost(t)
	guest := h.metered(fixture(t, "runaway"))
	for _, name := range []string{"grow_memory", "grow_table"} {
		h.deadline = h.yields + 200
		if _, err := call(guest, name); !errors.Is(err, errDeadline) {
			t.Fatal(err)
		}
	}
	h.deadline = 0
	if pages := guest.Memory().Size() >> 16; pages != hostPages {
		t.Errorf("the memory has %d pages", pages)
	}
	if size := uint32(mustCall(t, guest, "table_size")[0]); size > maxTableSize || size <= maxTableSize-1024 {
		t.Errorf("the table has %d entries", size)
	}
}

func allocatedBy(fn func()) uint64 {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	fn()
	runtime.ReadMemStats(&after)
	return after.TotalAlloc - before.TotalAlloc
}

func TestRefFuncAllocatesNothing(t *testing.T) {
	h := compilingHost(t)
	h.deadline = 10
	guest := h.metered(fixture(t, "runaway"))
	var err error
	if n := allocatedBy(func() { _, err = call(guest, "take_references") }); n > 1<<20 || !errors.Is(err, errDeadline) {
		t.Errorf("allocated %d bytes, then %v", n, err)
	}
}

func TestEndlessRecursionTrapsOnASmallStack(t *testing.T) {
	for _, name := range []string{"recurse", "recurse_indirectly"} {
		guest := compilingHost(t).metered(fixture(t, "runaway"))
		var err error
		n := allocatedBy(func() { _, err = call(guest, name) })
		t.Logf("%s allocated %d bytes", name, n)
		if n > 24<<20 || err == nil || !strings.Contains(err.Error(), OverflowFunc) {
			t.Errorf("%s allocated %d bytes, then %v", name, n, err)
		}
	}
}

func TestReturningGivesTheStackBack(t *testing.T) {
	guest := compilingHost(t).metered(fixture(t, "runaway"))
	for range 10 {
		mustCall(t, guest, "descend", 50_000)
	}
}

func TestTrapNamesTheFunctions(t *testing.T) {
	_, err := call(compilingHost(t).metered(fixture(t, "runaway")), "trap")
	if err == nil || !regexp.MustCompile(`trace:\s+\.innermost\(\)\s+\.middle\(\)\s+\.outermost\(\)$`).MatchString(err.Error()) {
		t.Error(err)
	}
}

// The guests here count their own instructions in memory, where yield reads them.
func TestFuelFollowsInstructions(t *testing.T) {
	const tickLength = 6
	ticks := func(n int) []byte {
		return repeat(n, opI32Const, 0, opI32Const, 0, opFirstAccess, 2, 0, opI32Const, tickLength, opI32Add, 0x36, 2, 0)
	}
	forever := func(parts ...[]byte) [][]byte {
		return slices.Concat([][]byte{{opLoop, typeEmpty}}, parts, [][]byte{{opBr, 0, opEnd}})
	}
	descend := []byte{opLocalGet, 0, opIf, typeEmpty, opLocalGet, 0, opI32Const, 1, opI32Sub, opCall, 0, opEnd}
	for name, code := range map[string][][]byte{
		"short loop":       forever(ticks(2)),
		"long loop":        forever(ticks(1000)),
		"long else":        forever([]byte{opI32Const, 0, opIf, typeEmpty, opElse}, ticks(200), []byte{opEnd}),
		"after a skip":     forever([]byte{opBlock, typeEmpty, opBr, 0}, ticks(500), []byte{opEnd}, ticks(200)),
		"after a false if": forever([]byte{opI32Const, 0, opIf, typeEmpty, opUnreachable, opEnd}, ticks(200)),
		"after a br_table": forever([]byte{opBlock, typeEmpty, opI32Const, 0, opBrTable, 1, 0, 1, opEnd}, ticks(200)),
		"after a loop":     forever([]byte{opLoop, typeEmpty, opEnd}, ticks(200)),
		"after returns":    {descend, ticks(500)},
	} {
		t.Run(name, func(t *testing.T) {
			h := compilingHost(t)
			h.slice, h.deadline = 100_000, 60
			guest := h.metered(sketch{code: code}.binary())
			var last, most uint32
			h.onYield = func() {
				now, _ := guest.Memory().ReadUint32Le(0)
				last, most = now, max(most, now-last)
			}
			_, err := call(guest, "f", 2000)
			if !errors.Is(err, errDeadline) || most < 70_000 || most > 105_000 {
				t.Errorf("up to %d instructions on a slice of %d, then %v", most, h.slice, err)
			}
		})
	}
}

func TestFuelCarriesAcrossCalls(t *testing.T) {
	h := compilingHost(t)
	guest := h.metered(withCode(repeat(99, opNop)...))
	for range 12_000 {
		mustCall(t, guest, "f", 0)
	}
	if h.yields != 3 {
		t.Errorf("%d yields for 1,200,000 instructions", h.yields)
	}
}
