//go:build !linux

package folder

import "os"

func writeBack(*os.File, int64, int64) error { return nil }
