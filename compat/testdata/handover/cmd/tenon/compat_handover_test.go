package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"syscall"
)

// With this file, the tenon of a release's scripts hands over to a later binary, which is on PATH. The
// commands that open a data directory always do, since a release need not read a later one's data. The
// others do if later-tenon-client is there too.
func init() {
	if filepath.Base(os.Args[0]) != "tenon" {
		return // the test itself
	}
	later, err := exec.LookPath("later-tenon-client")
	if err != nil {
		if len(os.Args) < 2 || !slices.Contains([]string{"serve", "backup", "restore"}, os.Args[1]) {
			return
		}
		if later, err = exec.LookPath("later-tenon"); err != nil {
			panic(err)
		}
	}
	panic(syscall.Exec(later, os.Args, os.Environ()))
}
