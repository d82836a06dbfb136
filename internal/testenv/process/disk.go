//go:build linux

package process

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"
	"unsafe"
)

const (
	diskSize = 2 << 30 // of which the image takes only what is written

	// EXT4_IOC_SHUTDOWN with EXT4_GOING_FLAGS_NOLOGFLUSH: nothing more is written, not even the journal.
	shutdownRequest = 0x8004587d
	withoutFlushing = 2

	// mountOptions keep ext4 from writing what nobody has synced: on a timer, or when a rename replaces a file.
	mountOptions = "commit=600,noauto_da_alloc,noinit_itable"
)

// Disk is an ext4 file system in an image file, whose power can be cut.
type Disk struct {
	// Dir is where it is mounted.
	Dir string

	t         testing.TB
	image     string
	device    string
	isMounted bool
}

// NewDisk mounts an empty disk until the test ends. It skips the test without root, loop devices or
// mkfs.ext4. Make it before the gateways that use it, so that they end first.
func NewDisk(t testing.TB) *Disk {
	t.Helper()
	if os.Geteuid() != 0 {
		t.Skip("needs root, to mount a disk")
	}
	home, err := filepath.EvalSymlinks(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	d := &Disk{Dir: filepath.Join(home, "mount"), t: t, image: filepath.Join(home, "image")}
	if err := errors.Join(os.Mkdir(d.Dir, 0o700), os.WriteFile(d.image, nil, 0o600), os.Truncate(d.image, diskSize)); err != nil {
		t.Fatal(err)
	}
	if _, err := run("mkfs.ext4", "-q", "-F", "-E", "lazy_itable_init=1,lazy_journal_init=1,nodiscard", d.image); err != nil {
		t.Skipf("needs mkfs.ext4: %v", err)
	}
	t.Cleanup(d.unmount)
	if err := d.mount(); err != nil {
		t.Skipf("needs to mount a loop device: %v", err)
	}
	return d
}

func run(program string, args ...string) (string, error) {
	var complaint bytes.Buffer
	cmd := exec.Command(program, args...)
	cmd.Stderr = &complaint
	output, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("%s: %w: %s", program, err, bytes.TrimSpace(complaint.Bytes()))
	}
	return strings.TrimSpace(string(output)), nil
}

// mount takes a new loop device each time, so that nothing that was cached for the last one is left.
func (d *Disk) mount() error {
	device, err := run("losetup", "--find", "--show", d.image)
	if err != nil {
		return err
	}
	err = syscall.Mount(device, d.Dir, "ext4", 0, mountOptions)
	d.device, d.isMounted = device, err == nil
	_, detached := run("losetup", "--detach", device) // which takes effect when it is unmounted
	return errors.Join(err, detached)
}

func (d *Disk) unmount() {
	// A child of this process has a copy of each descriptor between its fork and its exec.
	for deadline := time.Now().Add(Patience); d.isMounted; time.Sleep(time.Millisecond) {
		err := syscall.Unmount(d.Dir, 0)
		if d.isMounted = err != nil; d.isMounted && (!errors.Is(err, syscall.EBUSY) || time.Now().After(deadline)) {
			_ = syscall.Unmount(d.Dir, syscall.MNT_DETACH)
			d.isMounted = false
			d.t.Fatalf("unmount %s: %v", d.Dir, err)
		}
	}
}

// open returns a descriptor on the disk, and on no other: were the disk not mounted, Dir would be
// a folder of the machine's own file system.
func (d *Disk) open() (*os.File, error) {
	f, err := os.Open(d.Dir)
	if err != nil {
		return nil, err
	}
	var opened, device syscall.Stat_t
	backing, err := os.ReadFile(filepath.Join("/sys/block", filepath.Base(d.device), "loop/backing_file"))
	err = errors.Join(err, syscall.Fstat(int(f.Fd()), &opened), syscall.Stat(d.device, &device))
	if err != nil || opened.Dev != device.Rdev || string(backing) != d.image+"\n" {
		return nil, errors.Join(fmt.Errorf("%s is not on the loop device of %s", d.Dir, d.image), err, f.Close())
	}
	return f, nil
}

func (d *Disk) cut() error {
	f, err := d.open()
	if err != nil {
		return err
	}
	defer f.Close()
	flag := uint32(withoutFlushing)
	if _, _, errno := syscall.Syscall(syscall.SYS_IOCTL, f.Fd(), shutdownRequest, uintptr(unsafe.Pointer(&flag))); errno != 0 {
		return errno
	}
	return nil
}

// CutPower kills the gateways, and takes from the disks all that has not been synced. The gateways go
// first, since a machine without power answers nobody. The disks are then mounted again.
func CutPower(gateways []*Gateway, disks ...*Disk) {
	for _, g := range gateways {
		g.Signal(syscall.SIGKILL)
	}
	for _, d := range disks {
		if err := d.cut(); err != nil {
			d.t.Fatalf("cut the power: %v", err)
		}
	}
	for _, g := range gateways {
		g.Wait()
	}
	for _, d := range disks {
		d.unmount()
		if err := d.mount(); err != nil {
			d.t.Fatalf("mount after a power cut: %v", err)
		}
	}
}
