package compat

import (
	"maps"
	"path/filepath"
	"strings"
	"testing"
)

// TestWhichChangesBreakNames pins what brokenNames assumes of apidiff.
func TestWhichChangesBreakNames(t *testing.T) {
	t.Parallel()
	before := map[string]string{
		"go.mod":     "module m\ngo 1.26",
		"old/old.go": "package old; const Old = 1",
		"api/api.go": `package api; import "m/internal/in"; type Options struct{ Limits *in.Limits; hidden in.Hidden }; func Open(int) {}`,
		"list/list.go": `package list; import "iter"; type Store struct{ Keys []iter.Seq[byte]; own iter.Seq[rune] }
			func (*Store) All() iter.Seq2[int, error] { return nil }`,
		"internal/in/in.go": `package in; type Limits struct{ Rate int; Sizes []Size; base }; type Size int; func (*Size) Set() {}
			type base struct{}; func (base) Promoted() {}; type Hidden struct{ Unseen int }; func Helper() {}`,
	}
	load := func(t *testing.T, files map[string]string) library {
		dir := t.TempDir()
		for name, text := range files {
			writeFile(t, filepath.Join(dir, name), text)
		}
		return host.load(t, tree{t.Name(), dir})
	}
	old := load(t, before)
	for _, c := range []struct{ name, file, from, to, want string }{
		{"a new function", "api/api.go", "func Open", "func Add() {}; func Open", ""},
		{"a new field of an exposed type", "internal/in/in.go", "Rate int", "Rate, Burst int", ""},
		{"a removed internal function", "internal/in/in.go", "Helper", "helper", ""},
		{"a removed field of a type that is not exposed", "internal/in/in.go", "Unseen int", "", ""},
		{"a changed type argument of an unexported field", "list/list.go", "[rune]", "[bool]", ""},
		{"a changed type argument of a method", "list/list.go", "[int,", "[*int,", "m/list: Store.All: changed from using [iter.Seq2[int, error]] to [iter.Seq2[*int, error]]"},
		{"a changed type argument of a field", "list/list.go", "[byte]", "[bool]", "m/list: Store.Keys: changed"},
		{"a removed function", "api/api.go", "Open", "open", "m/api: Open: removed"},
		{"a changed signature", "api/api.go", "Open(int)", "Open(int, ...int)", "m/api: Open: changed from func(int) to func(int, ...int)"},
		{"a removed package", "old/old.go", "package old", "package main; func main() {}", "m/old: package removed"},
		{"a removed field of an exposed type", "internal/in/in.go", "Rate int;", "", "m/internal/in: Limits.Rate: removed (exposed by api.Options)"},
		{"a removed method two types away", "internal/in/in.go", "Set", "set", "m/internal/in: (*Size).Set: removed (exposed by api.Options)"},
		{"a removed promoted method", "internal/in/in.go", "; base }", "}", "base.Promoted, method set of"},
	} {
		t.Run(c.name, func(t *testing.T) {
			after := maps.Clone(before)
			after[c.file] = strings.Replace(before[c.file], c.from, c.to, 1)
			if got := strings.Join(brokenNames(old, load(t, after)), "\n"); !strings.Contains(got, c.want) || c.want == "" && got != "" {
				t.Errorf("got %q, want %q", got, c.want)
			}
		})
	}
}
