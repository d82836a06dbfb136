//go:build !linux

package httpapi

import "net"

func boundUnsent(net.Conn) {}
