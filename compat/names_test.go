package compat

import (
	"errors"
	"go/types"
	"maps"
	"os"
	"slices"
	"strings"
	"testing"

	"golang.org/x/exp/apidiff"
	"golang.org/x/tools/go/packages"
)

// platform is where some of the packages are built.
type platform struct {
	name, pattern string
	env           []string
}

var (
	host  = platform{"host", "./...", nil}
	guest = platform{"wasip1", "./sdk/go/...", []string{"GOOS=wasip1", "GOARCH=wasm", "CGO_ENABLED=0"}}
)

func TestExportedNamesAreKept(t *testing.T) {
	eachRelease(t, func(t *testing.T, r release) {
		for _, p := range []platform{host, guest} {
			t.Run(p.name, func(t *testing.T) {
				if broken := brokenNames(p.load(t, r.tree(t)), p.load(t, workingTree(t))); len(broken) > 0 {
					t.Errorf("Go programs that were written against release %s may no longer build:\n  %s\n"+
						"Put these back, add the new form beside the old, and keep new code under internal.", r.name, strings.Join(broken, "\n  "))
				}
			})
		}
	})
}

// library is a module's packages by path, without commands and those that have only tests.
type library map[string]*types.Package

func (p platform) load(t *testing.T, tr tree) library {
	t.Helper()
	return once(t, "packages of "+tr.name+" for "+p.name, func(string) (library, error) {
		loaded, err := packages.Load(&packages.Config{
			Mode: packages.NeedName | packages.NeedFiles | packages.NeedTypes,
			Dir:  tr.dir, Env: append(os.Environ(), p.env...), BuildFlags: []string{"-buildvcs=false"},
		}, p.pattern)
		found := library{}
		for _, pkg := range loaded {
			for _, e := range pkg.Errors {
				err = errors.Join(err, e)
			}
			if pkg.Name != "main" && len(pkg.GoFiles) > 0 {
				found[pkg.PkgPath] = pkg.Types
			}
		}
		if err == nil && len(found) == 0 {
			err = errors.New("there are none")
		}
		return found, err
	})
}

func isInternal(path string) bool { return strings.Contains(path+"/", "/internal/") }

// brokenNames returns apidiff's incompatible changes. It uses the library because the command succeeds
// whatever it finds. Both take a type from another package to be unchanged if its name is, so internal
// packages are compared too, for those of their types that a program can get hold of.
func brokenNames(old, now library) (broken []string) {
	exposed := exposedTypes(old)
	for _, path := range slices.Sorted(maps.Keys(old)) {
		if isInternal(path) && exposed[path] == nil {
			continue
		}
		if now[path] == nil {
			broken = append(broken, path+": package removed")
			continue
		}
		changes := apidiff.Changes(old[path], now[path]).Changes
		for _, change := range append(changes, changedTypeArguments(old[path], now[path], exposed[path])...) {
			switch {
			case change.Compatible:
			case !isInternal(path):
				broken = append(broken, path+": "+change.Message)
			default:
				if by := exposed.by(path, change.Message); by != "" {
					broken = append(broken, path+": "+change.Message+" (exposed by "+by+")")
				}
			}
		}
	}
	return broken
}
