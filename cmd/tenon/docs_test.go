package main

import (
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/tenon-gateway/tenon/internal/limits"
)

// TestDocsHaveEveryCommandAndFlag wants a flag in its command's section, or in one of the two
// sections that commands share.
func TestDocsHaveEveryCommandAndFlag(t *testing.T) {
	page, err := os.ReadFile("../../docs/reference/cli.md")
	if err != nil {
		t.Fatal(err)
	}
	sections := make(map[string]string)
	for section := range strings.SplitSeq(string(page), "\n## ") {
		title, body, _ := strings.Cut(section, "\n")
		sections[title] = body
	}
	known := map[string]bool{"--help": true}
	inLimitsPage := make(map[string]bool)
	for _, row := range limits.Default().Table() {
		inLimitsPage[row.Flag] = true
	}

	var visit func(cmd *cobra.Command, section string)
	visit = func(cmd *cobra.Command, section string) {
		if !strings.Contains(section, cmd.CommandPath()) {
			t.Errorf("docs/reference/cli.md lacks `%s`", cmd.CommandPath())
		}
		section += sections["Conventions"] + sections["Client flags"]
		cmd.Flags().VisitAll(func(f *pflag.Flag) {
			known["--"+f.Name] = true
			if !inLimitsPage[f.Name] && !regexp.MustCompile("--"+f.Name+`[^a-z-]`).MatchString(section) {
				t.Errorf("docs/reference/cli.md lacks --%s of `%s`", f.Name, cmd.CommandPath())
			}
		})
		for _, sub := range cmd.Commands() {
			visit(sub, section)
		}
	}
	for _, cmd := range new(app).root().Commands() {
		visit(cmd, sections[cmd.Name()])
	}
	for _, flag := range regexp.MustCompile(`--[a-z][a-z0-9-]*`).FindAllString(string(page), -1) {
		if !known[flag] {
			t.Errorf("docs/reference/cli.md has %s, which no command takes", flag)
		}
	}
}
