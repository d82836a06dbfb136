package compat

import (
	"encoding/json"
	"flag"
	"fmt"
	"slices"
	"strings"
	"testing"
)

var update = flag.String("update", "", "add this `tag or commit` to the releases, and record its lists")

// listNames are the files that are recorded for each release, without ".txt". A line is one fact, and
// holds no prose. It reads "SUBJECT: DETAILS", or is only a subject.
var listNames = []string{"commands", "flags", "routes", "errors", "hostcalls", "c", "assemblyscript"}

// lists derives a tree's lists. Most come from its own tenon, compiled with the files in testdata/probe.
func (tr tree) lists(t *testing.T) map[string][]string {
	t.Helper()
	overlay := tr.overlay(t, "probe")
	printed := once(t, "lists of "+tr.name, func(string) (string, error) {
		out, err := run(tr.dir, "go", "run", "-race=false", "-buildvcs=false", overlay, "./cmd/tenon")
		if err != nil {
			err = fmt.Errorf("%w\nIf a name that testdata/probe uses has moved, copy that file to testdata/RELEASE/probe "+
				"for each release that needs it as it is, and then change it", err)
		}
		return out, err
	})
	lists := map[string][]string{"c": cNames(t, tr), "assemblyscript": assemblyScriptNames(t, tr)}
	check(t, json.Unmarshal([]byte(printed), &lists))
	for _, name := range listNames {
		if lists[name] = slices.Compact(slices.Sorted(slices.Values(lists[name]))); len(lists[name]) == 0 {
			t.Fatalf("found no %s in %s", name, tr.name)
		}
	}
	return lists
}

func TestNothingListedIsGoneOrChanged(t *testing.T) {
	eachRelease(t, func(t *testing.T, r release) {
		now := workingTree(t).lists(t)
		for _, name := range listNames {
			file := r.file(name + ".txt")
			if lost := losses(lines(readFile(t, file)), now[name]); lost != "" {
				t.Errorf("release %s has what the working tree lacks (compat/%s):\n%s"+
					"Programs rely on these. Put them back, and add the new form beside the old. Do not edit the list.", r.name, file, lost)
			}
		}
	})
}

func TestListsAreTheReleases(t *testing.T) {
	if *update != "" {
		r := addRelease(t, *update)
		for name, list := range r.tree(t).lists(t) {
			writeFile(t, r.file(name+".txt"), strings.Join(list, "\n")+"\n")
		}
	}
	eachRelease(t, func(t *testing.T, r release) {
		derived := r.tree(t).lists(t)
		for _, name := range listNames {
			file := r.file(name + ".txt")
			recorded := lines(readFile(t, file))
			if lacks, adds := without(derived[name], recorded), without(recorded, derived[name]); len(lacks)+len(adds) > 0 {
				t.Errorf("compat/%s is not what the release has: it lacks %q and adds %q.\n"+
					"Restore it with `go test ./compat -run TestListsAreTheReleases -update %s`.", file, lacks, adds, r.name)
			}
		}
	})
}

// losses describes each recorded line that is no longer true, with what is now said of its subject.
func losses(recorded, now []string) string {
	var report strings.Builder
	added := without(now, recorded)
	for _, line := range without(recorded, now) {
		subject, _, _ := strings.Cut(line, ": ")
		if i := slices.IndexFunc(added, func(line string) bool { return strings.HasPrefix(line, subject+": ") }); i >= 0 {
			fmt.Fprintf(&report, "  was   %s\n  is    %s\n", line, added[i])
		} else {
			fmt.Fprintf(&report, "  gone  %s\n", line)
		}
	}
	return report.String()
}

func without(list, others []string) []string {
	return slices.DeleteFunc(slices.Clone(list), func(line string) bool { return slices.Contains(others, line) })
}

func TestOnlyLossesAreReported(t *testing.T) {
	got := losses([]string{"kept: 1", "changed: 1", "removed"}, []string{"added", "changed: 2", "kept: 1"})
	if want := "  was   changed: 1\n  is    changed: 2\n  gone  removed\n"; got != want {
		t.Errorf("got\n%swant\n%s", got, want)
	}
}
