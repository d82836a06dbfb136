//go:build linux

package compat

import (
	"regexp"
	"strings"
)

// reading is a command that changes nothing, and prints the same before and after an upgrade.
type reading struct {
	command string
	// has is a part of its output, which shows that there is something to compare.
	has string
	// moves is set if it is the same after an export and an import too.
	moves bool
}

func (s *stock) readings() []reading {
	return []reading{
		{"plugin list --json", `"counter"`, true},
		{"plugin tools --json", `"input_schema"`, true},
		{"plugin versions probe --json", `"version": 1`, false},
		{"trust list --json", `"kid"`, false},
		{"kv list --json", `"expiring"`, true},
		{"kv get a/b", "plain", true},
		{"kv get large", readFile(s.t, s.old.path("large")), true},
		{"object list --json", oddKey, true},
		{"object get snapshots/kitchen.json", `"count":7`, true},
		{"node list --json", `"kitchen"`, true},
		{"node show clock --json", "4102444800000", true},
		{"node state kitchen counter count", "7", true},
		{"node state kitchen extism --json", `"key"`, true},
		{"device list --json", s.revokedDevice, true},
		{"shadow get " + s.device + " --json", `"target": 21`, true},
		{"shadow history " + s.device + " --json", `"version": 1`, true},
		{"secret list --json", `"api-key"`, false},
		{"token list --json", `"kiosk"`, false},
		{"tenant tree --barrier-mode none --json", s.suspended, false},
		{"tenant show --key child.key --json", s.child, false},
		{"kv get a/b --key child.key", "the child's", false},
		{"operator tenants --json", `"rate-limit": "500"`, false},
		{"audit list plugin --json", "wound", false},
		{"audit jwks", "gw-sig-1", false},
	}
}

// read takes the readings with c, or only those that move. c is always the old CLI, which prints only
// the fields that it knows, so that a later release may add some.
func (s *stock) read(c cli, all bool) map[string]string {
	s.t.Helper()
	printed := map[string]string{}
	for _, r := range s.readings() {
		if !all && !r.moves {
			continue
		}
		out, err := c.try(strings.Fields(r.command)...)
		if err != nil || !strings.Contains(out, r.has) {
			s.t.Errorf("tenon %s: want %.80q in %.1000q; %v", r.command, r.has, out, err)
			continue
		}
		printed[r.command] = out
	}
	return printed
}

func (s *stock) wantSameReadings(c cli, all bool) {
	s.t.Helper()
	// When a device was last seen is stored a moment after it leaves.
	ignored := regexp.MustCompile(`(?m)^ *"(` + strings.Join(append([]string{"last_seen_at"}, s.setAnew...), "|") + `)": .*\n`)
	for command, out := range s.read(c, all) {
		if was, is := ignored.ReplaceAllString(s.printed[command], ""), ignored.ReplaceAllString(out, ""); was != is {
			s.t.Errorf("tenon %s: the old gateway gave\n%.3000s\nand the new one gives\n%.3000s", command, was, is)
		}
	}
}
