// Package gc sets how a process that serves a gateway collects garbage.
package gc

import (
	"os"
	"runtime/debug"
)

// Tune lets the heap grow by half between collections, where Go's default lets it double. Most of
// it is the database's buffers, which hold no pointers and so cost a collection nothing. GOGC wins.
func Tune() {
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(50)
	}
}

// leastLimit is above what the database's buffers alone take, or the collector would never rest.
const leastLimit = 384 << 20

// Limit has the collector work harder as the process nears size bytes. GOMEMLIMIT wins.
func Limit(size int64) {
	if os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(max(size/10*9, leastLimit))
	}
}
