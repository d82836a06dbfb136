package folder

import (
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tenon-gateway/tenon/internal/id"
)

var tenant = id.TenantOf("test")

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func mustOpen(t testing.TB, dir string) *Store {
	s, err := Open(dir, slog.New(slog.DiscardHandler))
	must(t, err)
	t.Cleanup(func() { s.Close() })
	return s
}

func TestOpenClearsWhatACrashLeft(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "objects")
	s := mustOpen(t, dir)
	_, err := s.Put(t.Context(), tenant, "z", strings.NewReader("kept"), -1)
	must(t, err)
	must(t, s.root.WriteFile(tempPath(tenant), []byte("half"), 0o600))
	must(t, s.root.WriteFile(tenantPath(tenant)+"/.DS_Store", nil, 0o600))
	for i := range 2 * minBatch {
		must(t, s.root.Mkdir(fmt.Sprint(tenantPath(tenant), "/", folderMark, i, "%2f"), 0o700))
	}

	s = mustOpen(t, dir)
	if left, err := os.ReadDir(filepath.Join(dir, tempDir)); err != nil || len(left) > 0 {
		t.Errorf("temporary files: %v, %v", left, err)
	}
	if page, err := s.List(t.Context(), tenant, "", "", 1); err != nil || len(page) != 1 || page[0].Key != "z" {
		t.Errorf("listing past empty folders and a foreign file: %v, %v", page, err)
	}
}

func TestPathsSurviveFoldingAndNormalizing(t *testing.T) {
	for key, want := range map[string]string{
		"photos/cat.jpg": "d_photos%2f/s_cat.jpg",
		"../A":           "d_..%2f/s_%41",
		"é/":             "s_%c3%a9%2f",
	} {
		if got := objectPath(tenant, key); got != "t/"+tenant.String()+"/"+want {
			t.Errorf("%q is stored at %q, want %q", key, got, want)
		}
	}
}

func BenchmarkListPageOfLargeFolder(b *testing.B) {
	s := mustOpen(b, b.TempDir())
	must(b, s.root.Mkdir(tenantPath(tenant), 0o700))
	for i := range 100_000 {
		must(b, s.root.WriteFile(objectPath(tenant, fmt.Sprintf("key-%06d", i)), nil, 0o600))
	}
	for b.Loop() {
		if page, err := s.List(b.Context(), tenant, "", "key-050000", 1000); err != nil || len(page) != 1000 {
			b.Fatal(len(page), err)
		}
	}
}
