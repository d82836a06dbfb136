//go:build linux

package process

import (
	"errors"
	"os"
	"path/filepath"
	"testing"

	"github.com/tenon-gateway/tenon/internal/fsync"
)

func TestAPowerCutTakesOnlyWhatIsNotSynced(t *testing.T) {
	d := NewDisk(t)
	synced, unsynced := filepath.Join(d.Dir, "synced"), filepath.Join(d.Dir, "unsynced")
	f, err := os.Create(synced)
	if err == nil {
		_, err = f.WriteString("kept")
		err = errors.Join(err, f.Sync(), f.Close(), fsync.Folder(d.Dir), os.WriteFile(unsynced, []byte("lost"), 0o600))
	}
	if err != nil {
		t.Fatal(err)
	}
	CutPower(nil, d)
	kept, _ := os.ReadFile(synced)
	if lost, _ := os.ReadFile(unsynced); string(kept) != "kept" || len(lost) > 0 {
		t.Errorf("the synced file holds %q, and the other %q", kept, lost)
	}
}

// Only the check is tried here, so nothing is cut even if it is wrong.
func TestADiskOpensOnlyItsOwnMount(t *testing.T) {
	d, other, unmounted := NewDisk(t), NewDisk(t), NewDisk(t)
	unmounted.unmount()
	for what, wrong := range map[string]*Disk{
		"a folder that is not mounted":        unmounted,
		"another disk's mount":                {Dir: other.Dir, device: d.device, image: d.image},
		"a device that now has another image": {Dir: other.Dir, device: other.device, image: d.image},
	} {
		if f, err := wrong.open(); err == nil {
			t.Errorf("it opened %s: %v", what, f.Close())
		}
	}
}
