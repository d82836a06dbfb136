//go:build unix

package plugins

import (
	"syscall"

	"golang.org/x/sys/unix"
)

// reserve maps an instance's largest possible memory outside the Go heap. Pages cost nothing until
// touched, growing copies nothing, and unreserve gives them back at once.
func reserve(size int) ([]byte, error) {
	return syscall.Mmap(-1, 0, size, syscall.PROT_READ|syscall.PROT_WRITE, syscall.MAP_PRIVATE|syscall.MAP_ANON|syscall.MAP_NORESERVE)
}

// discard gives back part of a reservation.
func discard(memory []byte) { _ = unix.Madvise(memory, unix.MADV_DONTNEED) }

func unreserve(memory []byte) { _ = syscall.Munmap(memory) }
