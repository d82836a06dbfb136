//go:build linux

package faults

import (
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/tenon-gateway/tenon/internal/fsync"
	"github.com/tenon-gateway/tenon/internal/testenv/process"
)

func TestPowerCut(t *testing.T) {
	mostlyWaits(t)
	disk := process.NewDisk(t)
	g := tenon.New(t)
	g.Dir = filepath.Join(disk.Dir, "data")
	s, cuts := newStock(t, g.Start()), 0
	cut := func() { process.CutPower(s.members, disk); cuts++ }
	for round := range repeat(2, 45*time.Second) {
		if round%4 != 3 {
			s.crashUnderLoad(cut)
		} else {
			s.crashAfter(s.all[round/4%len(s.all)], cut)
		}
		if round%4 == 1 { // once more, during recovery
			g.Launch()
			time.Sleep(time.Duration(s.random.IntN(150)) * time.Millisecond)
			cut()
		}
		g.Start()
		s.check()
	}
	s.report(cuts)
}

// On one ext4 disk, the database's syncs also make the names of objects durable, and would hide it
// if their folders were never synced.
func TestPowerCutWithObjectsOnTheirOwnDisk(t *testing.T) {
	mostlyWaits(t)
	disk, objects := process.NewDisk(t), process.NewDisk(t)
	g := tenon.New(t)
	g.Dir = filepath.Join(disk.Dir, "data")
	check(t, os.Mkdir(g.Dir, 0o700))
	check(t, os.Symlink(objects.Dir, filepath.Join(g.Dir, "objects")))
	s, cuts := newStock(t, g.Start()), 0
	for round := range repeat(3, 25*time.Second) {
		cut := func() { process.CutPower(s.members, objects, disk); cuts++ }
		if round%6 < 3 { // a put, a replacement and a delete
			s.crashAfter(s.objects[round/6%len(s.objects)], cut)
		} else {
			s.crashUnderLoad(cut)
		}
		g.Start()
		s.check()
	}
	s.report(cuts)
}

func TestPowerCutAtTheFirstStart(t *testing.T) {
	mostlyWaits(t)
	disk, random, cuts := process.NewDisk(t), rand.New(rand.NewPCG(1, 1)), 0
	g := tenon.New(t)
	g.Dir = filepath.Join(disk.Dir, "new", "data")
	cut := func() { process.CutPower([]*process.Gateway{g}, disk); cuts++ }
	cli := func(args ...string) string {
		output, err := tenon.Command(append(args, "--data", g.Dir)...).CombinedOutput()
		if err != nil {
			t.Fatalf("tenon %s: %v: %s", strings.Join(args, " "), err, output)
		}
		return string(output)
	}
	keyFiles := func() (all string) {
		for _, name := range []string{"default-tenant.key", "secrets.key"} {
			content, err := os.ReadFile(filepath.Join(g.Dir, name))
			check(t, err)
			all += string(content)
		}
		return all
	}
	// Each round cuts soon after one of these appears. The first lets the start finish.
	steps := []string{"", "db/MANIFEST", "default-tenant.key", "FORMAT", "db/KEYREGISTRY", "db/DISCARD", "objects/t", "secrets.key", "."}
	for round := range repeat(3, 30*time.Second) {
		if step := steps[round%len(steps)]; step != "" {
			g.Launch()
			for began := time.Now(); ; time.Sleep(50 * time.Microsecond) { // Await is too coarse
				if _, err := os.Stat(filepath.Join(g.Dir, step)); err == nil {
					break
				} else if time.Since(began) > process.Patience {
					t.Fatal(err)
				}
			}
			time.Sleep(time.Duration(random.IntN(3000)) * time.Microsecond)
			cut()
		}
		g.Start()
		keys := keyFiles()
		cli("kv", "put", "first", "write")
		cut()
		if g.Start(); keyFiles() != keys || !strings.Contains(cli("kv", "get", "first"), "write") {
			t.Fatalf("round %d lost the keys or the first write", round)
		}
		g.Kill()
		check(t, os.RemoveAll(filepath.Dir(g.Dir)))
		check(t, fsync.Folder(disk.Dir))
	}
	t.Logf("%d cuts during and just after a first start: each directory opened, and kept its keys and its first write", cuts)
}

func TestPowerCutOfAWholeCluster(t *testing.T) {
	mostlyWaits(t)
	var disks []*process.Disk
	for range process.Members {
		disks = append(disks, process.NewDisk(t))
	}
	members := tenon.NewCluster(t, nil, "--cluster-snapshot-after", "4MiB")
	for i, g := range members {
		g.Dir = filepath.Join(disks[i].Dir, "data")
	}
	s, cuts := newStock(t, members.Start()...), 0
	for range repeat(1, 50*time.Second) {
		s.crashUnderLoad(func() { process.CutPower(members, disks...); cuts++ })
		members.Start()
		s.check()
	}
	s.report(cuts)
}
