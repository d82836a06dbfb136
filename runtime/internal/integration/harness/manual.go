package harness

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// CheckPage fails for each wanted text that a page lacks, and if it has more rows of their kind.
func CheckPage(t *testing.T, page, rowPattern string, want []string) {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(Repository, "docs", page))
	if err != nil {
		t.Fatal(err)
	}
	for _, w := range want {
		if !strings.Contains(string(text), w) {
			t.Errorf("docs/%s lacks: %s", page, w)
		}
	}
	if rows := regexp.MustCompile("(?m)"+rowPattern).FindAll(text, -1); rowPattern != "" && len(rows) > len(want) {
		t.Errorf("docs/%s has %d rows like %s, and the code %d", page, len(rows), rowPattern, len(want))
	}
}
