package httpapi

import (
	"net"

	"golang.org/x/sys/unix"
)

// boundUnsent keeps the kernel from buffering megabytes for a client that does not read. Nobody is
// charged for those, and all connections suffer once the kernel runs short. Bytes in flight are not bounded.
func boundUnsent(socket net.Conn) {
	if tcp, ok := socket.(*net.TCPConn); ok {
		if raw, err := tcp.SyscallConn(); err == nil {
			_ = raw.Control(func(fd uintptr) { _ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, 128<<10) })
		}
	}
}
