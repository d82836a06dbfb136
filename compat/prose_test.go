//go:build linux

package compat

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// exceptionsFile lists the assertions of a release's scripts that pin more than is promised. A line has
// the script's file name, a space and the whole assertion. The line above starts with # and says why.
const exceptionsFile = "exceptions.txt"

var (
	assertion = regexp.MustCompile(`^(! )?(stdout|stderr) `)
	errorCode = regexp.MustCompile(`\bE_[A-Z_]+`)
	// forPrograms matches a command whose standard output is data.
	forPrograms = regexp.MustCompile(`^(! )?tenon (call |kv get |object get |node state \w+ \w+ \w|plugin manifest |mcp( |$)|token( -|$)|console( |$)|.* --json( |$))`)
)

// withoutProse lets later releases reword. An assertion on standard error is cut down to its error
// code. With the new CLI, so is one on output that is meant for people. Exit statuses, comparisons of
// files and what a script captures or waits for all stay, and so do line numbers.
func withoutProse(script string, newCLI bool) string {
	all, isData := strings.Split(script, "\n"), false
	for i, line := range all {
		if strings.HasPrefix(line, "-- ") {
			break // the script's files
		}
		if match := assertion.FindStringSubmatch(line); match == nil {
			isData = forPrograms.MatchString(line) || isData && !strings.Contains(line, "tenon ")
		} else if match[2] == "stderr" || newCLI && !isData {
			all[i] = onlyCode(line)
		}
	}
	return strings.Join(all, "\n")
}

// onlyCode returns an assertion of the error code that line requires, or nothing.
func onlyCode(line string) string {
	stream, _, _ := strings.Cut(line, " ")
	code := errorCode.FindString(line)
	if code == "" || stream == "!" || strings.Contains(line, "|") {
		return ""
	}
	return stream + " " + code
}

// applyExceptions cuts each excepted assertion of the scripts in dir down to its error code.
func applyExceptions(t *testing.T, r release, dir string) {
	file := r.file(exceptionsFile)
	if _, err := os.Stat(file); errors.Is(err, fs.ErrNotExist) {
		return
	}
	entries := lines(readFile(t, file))
	for i, entry := range entries {
		if entry[0] == '#' {
			continue
		}
		name, line, _ := strings.Cut(entry, " ")
		if i == 0 || entries[i-1][0] != '#' || !assertion.MatchString(line) {
			t.Fatalf("compat/%s: want a # line that says why, and then a script's name and one of its stdout lines, not %q", file, entry)
		}
		script := strings.Split(readFile(t, filepath.Join(dir, name)), "\n")
		at := slices.Index(script, line)
		if at < 0 {
			t.Fatalf("compat/%s: %s has no line %q", file, name, line)
		}
		script[at] = onlyCode(line)
		writeFile(t, filepath.Join(dir, name), strings.Join(script, "\n"))
	}
}

func TestOnlyProseIsLeftOut(t *testing.T) {
	var script, oldCLI, newCLI []string
	const same = "="
	for _, row := range [][3]string{
		{"! tenon plugin list", same, same},
		{"stderr 'E_SCOPE_DENIED.*mint a token'", "stderr E_SCOPE_DENIED", "stderr E_SCOPE_DENIED"},
		{"stderr 'E_INVALID_INPUT|does not fit'", "", ""},
		{"! stderr E_CONFLICT", "", ""},
		{"stdout '^NAME +VERSION'", same, ""},
		{"tenon plugin list --json", same, same},
		{"capture NAME stdout '\\w+'", same, same},
		{"stdout '\"version\": 1'", same, same},
		{"tenon mcp --node kitchen", same, same},
		{"stdout '\"isError\":true'", same, same},
		{"tenon tenant show", same, same},
		{"stdout '^Status'", same, ""},
		{"-- file --", same, same},
		{"stderr in a file", same, same},
	} {
		script = append(script, row[0])
		oldCLI = append(oldCLI, strings.Replace(row[1], same, row[0], 1))
		newCLI = append(newCLI, strings.Replace(row[2], same, row[0], 1))
	}
	for isNew, want := range map[bool][]string{false: oldCLI, true: newCLI} {
		if got := strings.Split(withoutProse(strings.Join(script, "\n"), isNew), "\n"); !slices.Equal(got, want) {
			t.Errorf("with the new CLI %t: got %q, want %q", isNew, got, want)
		}
	}
}
