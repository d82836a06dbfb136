package compat

import (
	"archive/zip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/tenon-gateway/tenon/internal/testenv"
)

// releasesFile has a name and a commit on each line, the oldest first.
const releasesFile = "testdata/releases.txt"

type release struct{ name, commit string }

func releases(t *testing.T) (all []release) {
	t.Helper()
	for _, line := range lines(readFile(t, releasesFile)) {
		fields := strings.Fields(line)
		if len(fields) != 2 {
			t.Fatalf("%s: want a name and a commit, not %q", releasesFile, line)
		}
		all = append(all, release{fields[0], fields[1]})
	}
	if len(all) == 0 {
		t.Fatalf("%s is empty", releasesFile)
	}
	return all
}

func eachRelease(t *testing.T, test func(*testing.T, release)) {
	t.Parallel()
	for _, r := range releases(t) {
		t.Run(r.name, func(t *testing.T) { test(t, r) })
	}
}

// addRelease puts a tag or commit in the table, unless it is there.
func addRelease(t *testing.T, revision string) release {
	git := func(args ...string) string {
		out, err := run(root, "git", args...)
		check(t, err)
		return strings.TrimSpace(out)
	}
	commit := git("rev-parse", "--verify", "--end-of-options", revision+"^{commit}")
	all := releases(t)
	if i := slices.IndexFunc(all, func(r release) bool { return r.commit == commit }); i >= 0 {
		return all[i]
	}
	r := release{git("describe", "--tags", "--always", "--abbrev=7", commit), commit}
	writeFile(t, releasesFile, readFile(t, releasesFile)+r.name+" "+r.commit+"\n")
	return r
}

// file returns the path of something that is recorded about the release.
func (r release) file(name string) string { return filepath.Join("testdata", r.name, name) }

// tree returns the release's source, which tests share and so must not change.
func (r release) tree(t *testing.T) tree {
	t.Helper()
	testenv.Command(t, "git")
	if _, err := run(root, "git", "cat-file", "-e", r.commit+"^{commit}"); err != nil {
		testenv.Missing(t, "the commit "+r.name+" in git history; in a shallow clone, run `git fetch --unshallow`")
	}
	return tree{r.name, once(t, "source of "+r.name, func(dir string) (string, error) { return dir, r.unpack(dir) })}
}

func (r release) unpack(dir string) error {
	packed, err := run(root, "git", "archive", "--format=zip", "-0", r.commit)
	if err != nil {
		return err
	}
	files, err := zip.NewReader(strings.NewReader(packed), int64(len(packed)))
	if err != nil {
		return err
	}
	return os.CopyFS(dir, files)
}
