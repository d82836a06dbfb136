package lsm

import (
	"fmt"
	"strings"
)

// logger is also the only way in which Badger tells of some failures, and the only code of ours that
// it calls during a compaction. A test fails for each of these messages that changes.
type logger struct{ d *DB }

func detail(format string, args []any) string { return strings.TrimSpace(fmt.Sprintf(format, args...)) }

func (l logger) Errorf(format string, args ...any) {
	switch {
	case strings.HasPrefix(format, "Error while curlf sync"):
		l.d.writer.syncErr.Store(new(fmt.Errorf("sync the value log: %v", args...)))
	case strings.HasPrefix(format, "Unable to read: Key"): // the damage is logged, without a tenant's key
		return
	case strings.HasSuffix(format, "valuePointer: %+v"):
		var file int
		_, _ = fmt.Sscanf(fmt.Sprintf("%+v", args[len(args)-1]), "{Fid:%d", &file)
		l.d.valueLogOf.Store(args[1], file)
		return
	}
	l.d.log.Error("badger", "detail", detail(format, args))
}

func (l logger) Warningf(format string, args ...any) {
	if strings.HasPrefix(format, "[Compactor: %d] LOG Compact FAILED") {
		l.d.compactions.abandon(args[0])
	}
	l.d.log.Warn("badger", "detail", detail(format, args))
}

func (l logger) Infof(format string, _ ...any) {
	if strings.HasPrefix(format, "Attempting to compact with") {
		l.d.beforeFlattenStep()
	}
}

func (l logger) Debugf(format string, args ...any) {
	switch format {
	case "[%d] LOG Compact. Added %d keys. Skipped %d keys. Iteration took: %v":
		keys, _ := args[1].(uint64)
		l.d.beforeTable(args[0], uint32(keys))
	case "Discard stats: %v":
		l.d.beforeCompactionEnds()
	case "[Compactor: %d] Compaction for level: %d DONE":
		l.d.afterCompaction(args[0])
	}
}
