package compat

import (
	"regexp"
	"strings"
	"testing"
)

// These read source that is formatted, and find only names. That types still fit is left to
// TestOldSourceBuildsWithTheNewSDKs.
var (
	comment = regexp.MustCompile(`(?s://[^\n]*|/\*.*?\*/)`)

	cName   = regexp.MustCompile(`\b(?:tenon|TENON)_\w*[A-Za-z0-9]\b`) // a private name ends in _
	cImport = regexp.MustCompile(`(?m)^\w+ TENON_IMPORT\((\w+)\)`)

	tsExport = regexp.MustCompile(`export \{([^}]*)\} from "\./(\w+)"`)
	tsMember = regexp.MustCompile(`(?m)^  (?:(?:export|function|const|static|get|set|public|readonly) )*(\w+)(?:[<:,]| =|\((?:(?:public |readonly )+(\w+):)?)` +
		`|(?:, |^ +)(?:public |readonly )+(\w+):`)
)

func cNames(t *testing.T, tr tree) []string {
	header := comment.ReplaceAllString(readFile(t, tr.path("sdk/c/tenon.h")), "")
	names := cName.FindAllString(header, -1)
	for _, match := range cImport.FindAllStringSubmatch(header, -1) {
		names = append(names, "tenon_host_"+match[1])
	}
	return names
}

// assemblyScriptNames returns what index.ts exports, with the members of classes, enums and namespaces.
func assemblyScriptNames(t *testing.T, tr tree) (names []string) {
	source := func(name string) string {
		return comment.ReplaceAllString(readFile(t, tr.path("sdk/assemblyscript/assembly/"+name+".ts")), "")
	}
	for _, export := range tsExport.FindAllStringSubmatch(source("index"), -1) {
		file := source(export[2])
		for name := range strings.FieldsSeq(strings.ReplaceAll(export[1], ",", " ")) {
			names = append(names, name)
			body := regexp.MustCompile(`(?ms)^export (?:class|enum|namespace) ` + regexp.QuoteMeta(name) + `\b.*?^\}`).FindString(file)
			for _, member := range tsMember.FindAllStringSubmatch(body, -1) {
				for _, found := range member[1:] {
					if found != "" {
						names = append(names, name+"."+found)
					}
				}
			}
		}
	}
	return names
}
