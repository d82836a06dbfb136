package main

import (
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

var (
	fencedCode = regexp.MustCompile("(?ms)^```.*?^```")
	inlineCode = regexp.MustCompile("`[^`]*`")
	heading    = regexp.MustCompile(`(?m)^#+ (.*)$`)
	link       = regexp.MustCompile(`\]\(([^)\s]+)\)`)
	// GitHub makes an anchor of a heading by dropping these, and turning spaces into dashes.
	notInAnchor = regexp.MustCompile(`[^\pL\pN _-]`)
)

func readPage(t *testing.T, path string) string {
	t.Helper()
	page, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(page)
}

func hasAnchor(page, anchor string) bool {
	for _, match := range heading.FindAllStringSubmatch(fencedCode.ReplaceAllString(page, ""), -1) {
		if strings.ReplaceAll(notInAnchor.ReplaceAllString(strings.ToLower(match[1]), ""), " ", "-") == anchor {
			return true
		}
	}
	return false
}

const (
	docsFolder = "../../docs"
	docsIndex  = docsFolder + "/README.md"
)

// manualPages returns every page under docs, at any depth.
func manualPages(t *testing.T) []string {
	t.Helper()
	var pages []string
	err := filepath.WalkDir(docsFolder, func(path string, _ fs.DirEntry, err error) error {
		if filepath.Ext(path) == ".md" {
			pages = append(pages, path)
		}
		return err
	})
	if err != nil || len(pages) == 0 {
		t.Fatalf("found the pages %v, %v", pages, err)
	}
	return pages
}

// A localLink is a link to a file of the repository. Its anchor is empty if it has none.
type localLink struct{ written, file, anchor string }

func localLinks(t *testing.T, page string) []localLink {
	t.Helper()
	var links []localLink
	prose := inlineCode.ReplaceAllString(fencedCode.ReplaceAllString(readPage(t, page), ""), "")
	for _, match := range link.FindAllStringSubmatch(prose, -1) {
		if strings.Contains(match[1], "://") {
			continue
		}
		file, anchor, _ := strings.Cut(match[1], "#")
		if file == "" {
			file = filepath.Base(page)
		}
		links = append(links, localLink{match[1], filepath.Join(filepath.Dir(page), file), anchor})
	}
	return links
}

func TestDocsLinksResolve(t *testing.T) {
	for _, page := range append(manualPages(t), "../../README.md") {
		for _, l := range localLinks(t, page) {
			if _, err := os.Stat(l.file); err != nil {
				t.Errorf("%s links to %s: %v", page, l.written, err)
			} else if l.anchor != "" && !hasAnchor(readPage(t, l.file), l.anchor) {
				t.Errorf("%s links to %s, which is no heading", page, l.written)
			}
		}
	}
}

func TestDocsIndexListsEveryPage(t *testing.T) {
	listed := map[string]bool{filepath.Clean(docsIndex): true}
	for _, l := range localLinks(t, docsIndex) {
		listed[l.file] = true
	}
	for _, page := range manualPages(t) {
		if !listed[page] {
			t.Errorf("docs/README.md does not link to %s", page)
		}
	}
}
