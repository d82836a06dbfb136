package compat

import (
	"encoding/json"
	"io/fs"
	"path/filepath"
	"strings"
	"testing"
)

// root is the top of the repository.
const root = ".."

// tree is the source of a release, or the working tree.
type tree struct{ name, dir string }

func workingTree(t *testing.T) tree {
	t.Helper()
	return tree{"the working tree", once(t, "working tree", func(string) (string, error) {
		dir, err := filepath.Abs(root)
		if err != nil {
			return "", err
		}
		// `go test` keeps a result until something that the test itself has opened changes, and does not see
		// what the compilers that it runs read. Listing each folder makes any edit count.
		return dir, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
			if err == nil && path != dir && entry.IsDir() && (entry.Name()[0] == '.' || entry.Name() == "node_modules") {
				return fs.SkipDir
			}
			return err
		})
	})}
}

func (tr tree) path(name string) string { return filepath.Join(tr.dir, filepath.FromSlash(name)) }

// overlay returns a flag with which the go command sees the files below testdata/NAME as part of the
// tree. Those below testdata/RELEASE/NAME take their places in that release.
func (tr tree) overlay(t *testing.T, name string) string {
	t.Helper()
	files := map[string]string{}
	for _, folder := range []string{filepath.Join("testdata", name), filepath.Join("testdata", tr.name, name)} {
		folder, err := filepath.Abs(folder)
		check(t, err)
		found, err := filepath.Glob(filepath.Join(folder, "*", "*", "*.go"))
		check(t, err)
		for _, file := range found {
			files[tr.path(strings.TrimPrefix(file, folder))] = file
		}
	}
	text, err := json.Marshal(map[string]any{"Replace": files})
	check(t, err)
	file := filepath.Join(t.TempDir(), "overlay.json")
	writeFile(t, file, string(text))
	return "-overlay=" + file
}
