//go:build !unix

package plugins

func reserve(size int) ([]byte, error) { return make([]byte, size), nil }

func discard([]byte) {}

func unreserve([]byte) {}
