package lsm

import (
	"errors"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"
)

const smallSize, largeSize = 200, largeValue + 100

// stocked has keys 0 to 500 in a table, 500 to 505 in a closed value log, 600 to 700 in its write-ahead
// log, and 700 to 705 in its open value log.
func stocked(t *testing.T) *DB {
	d := open(t, t.TempDir())
	put(t, d, 0, 500, 0, smallSize)
	put(t, d, 500, 505, 0, largeSize)
	must(t, d.Reopen())
	for i := 600; i < 700; i++ {
		put(t, d, i, i+1, 0, smallSize)
	}
	put(t, d, 700, 705, 0, largeSize)
	return d
}

func holdsStock(t *testing.T, d *DB) {
	t.Helper()
	holds(t, view(t, d), 0, 500, 0, smallSize)
	holds(t, view(t, d), 500, 505, 0, largeSize)
	holds(t, view(t, d), 600, 700, 0, smallSize)
	holds(t, view(t, d), 700, 705, 0, largeSize)
}

var harms = map[string]func(t testing.TB, file string, at int64){
	"a flipped bit":   flip,
	"a zeroed sector": func(t testing.TB, file string, at int64) { overwrite(t, file, at&^511, make([]byte, 512)) },
	"a cut":           func(t testing.TB, file string, at int64) { must(t, os.Truncate(file, at)) },
}

var places = map[string]struct {
	pattern   string
	key, size int
}{
	"a table":             {"*.sst", 250, smallSize},
	"a closed value log":  {"*.vlog", 502, largeSize},
	"the write-ahead log": {"*.mem", 650, smallSize},
	"the open value log":  {"*.vlog", 702, largeSize},
}

func TestOpenRefusesDamageAndChangesNothing(t *testing.T) {
	source := stocked(t).dir
	for place, p := range places {
		for kind, harm := range harms {
			t.Run(kind+" in "+place, func(t *testing.T) {
				dir := crash(t, source)
				file, at := find(t, dir, p.pattern, value(p.key, 0, p.size))
				harm(t, file, at)
				_, err := Open(dir, quiet)
				wantDamage(t, err, file)
				must(t, os.Rename(filepath.Join(crash(t, source), filepath.Base(file)), file))
				holdsStock(t, open(t, dir))
			})
		}
	}
}

func TestOpenRefusesALostFile(t *testing.T) {
	source := stocked(t).dir
	for _, pattern := range []string{"*.sst", "*.mem", "000002.vlog", "MANIFEST"} {
		for _, lose := range []func(string) error{os.Remove, func(file string) error { return os.Truncate(file, 8) }} {
			dir := crash(t, source)
			must(t, lose(names(t, dir, pattern)[0]))
			_, err := Open(dir, quiet)
			if _, ok := errors.AsType[*Damage](err); !ok {
				t.Errorf("without %s: got %v", pattern, err)
			}
		}
	}
}

func TestAnyDamageToATableIsFoundOrHarmless(t *testing.T) {
	d := open(t, t.TempDir())
	put(t, d, 0, 100, 0, smallSize)
	must(t, d.Reopen())
	file := names(t, d.dir, "*.sst")[0]
	good, random := head(t, file), rand.New(rand.NewPCG(1, 1))
	for i := range 3000 {
		at := int64(len(good) - 1 - i%1000) // the index, and the last block's end
		if i >= 1000 {
			at = random.Int64N(int64(len(good)))
		}
		overwrite(t, file, at, []byte{good[at] ^ 1<<random.IntN(8)})
		if err := withTable(d.dir, 1, tableFile.checkBlocks); err != nil {
			wantDamage(t, err, file)
		} else { // snappy has several ways to say the same
			must(t, d.Reopen())
			holds(t, view(t, d), 0, 100, 0, smallSize)
		}
		overwrite(t, file, at, good[at:at+1])
	}
}

func TestTheTornEndOfALogIsNoDamage(t *testing.T) {
	d := stocked(t)
	marked := head(t, filepath.Join(d.dir, markFile))
	must(t, d.Append([]Write{{Key: key(800), Value: value(800, 0, smallSize)}, {Key: key(801), Value: value(801, 0, largeSize)}}))
	dir := crash(t, d.dir)
	overwrite(t, filepath.Join(dir, markFile), 0, marked)
	file, at := find(t, dir, "*.mem", value(800, 0, smallSize))
	flip(t, file, at)
	file, at = find(t, dir, "*.vlog", value(801, 0, largeSize))
	overwrite(t, file, at+4096, make([]byte, 4096))
	d = open(t, dir)
	holdsStock(t, d)
	holds(t, view(t, d), 800, 802, 0, -1)
	must(t, d.Verify(t.Context()))
}

func TestDeletesThatACompactionHasDroppedAreNoDamage(t *testing.T) {
	d := open(t, t.TempDir())
	put(t, d, 0, 10, 0, smallSize)
	must(t, d.Reopen())
	remove(t, d, 0, 10, 1)
	must(t, d.Reopen())
	eventually(t, "the tables are merged", func() bool { return len(names(t, d.dir, "*.sst")) < 2 })
	must(t, d.Close())
	holds(t, view(t, open(t, d.dir)), 0, 10, 0, -1)
}

func TestVerifyStopsARunningDatabase(t *testing.T) {
	for place, p := range places {
		if p.pattern == "*.mem" { // it is read only after a crash
			continue
		}
		t.Run(place, func(t *testing.T) {
			d := stocked(t)
			must(t, d.Verify(t.Context()))
			file, at := find(t, d.dir, p.pattern, value(p.key, 0, p.size))
			flip(t, file, at)
			wantDamage(t, d.Verify(t.Context()), file)
			<-d.Stopped()
			_, err := d.View()
			wantDamage(t, err, file)
			wantDamage(t, d.Append([]Write{{Key: "k"}}), file)
			wantDamage(t, d.Reopen(), file)

			flip(t, file, at)
			must(t, d.Close())
			holdsStock(t, open(t, d.dir))
		})
	}
}

func TestADamagedBlockGivesNoWrongValue(t *testing.T) {
	d := stocked(t)
	file, at := find(t, d.dir, "*.sst", value(250, 0, smallSize))
	flip(t, file, at)
	holds(t, view(t, d), 250, 251, 0, -1)
}

func TestALostValueLogIsFoundByAReadAndRemembered(t *testing.T) {
	d := stocked(t)
	must(t, d.Close())
	file, _ := find(t, d.dir, "*.vlog", value(502, 0, largeSize))
	must(t, os.Rename(file, file+".aside"))
	d = open(t, d.dir)
	wantDamage(t, d.ReadAll(t.Context()), file)
	must(t, d.Close())
	_, err := Open(d.dir, quiet)
	wantDamage(t, err, file)

	must(t, os.Rename(file+".aside", file))
	holdsStock(t, open(t, d.dir))
}

func TestAnUnmarkedFolderStaysSo(t *testing.T) {
	config := quiet
	config.IsUnmarked = true
	d := openSmall(t, t.TempDir(), config)
	put(t, d, 0, 10, 0, smallSize)
	if must(t, d.Close()); len(names(t, d.dir, markFile)) > 0 {
		t.Error("it has a mark")
	}
	holds(t, view(t, open(t, d.dir)), 0, 10, 0, smallSize)
}
