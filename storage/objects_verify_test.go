package storage

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/tenon-gateway/tenon/internal/id"
)

func TestVerifyObjectsNamesEachDamagedFile(t *testing.T) {
	f := newFixture(t)
	a, b := f.tenant("a"), f.tenant("b")
	for _, tenant := range []*Tenant{a, b} {
		for _, key := range []string{"good", "in/bad"} {
			must(t, tenant.Objects().Put(t.Context(), key, strings.NewReader(strings.Repeat("x", 200_000)), -1))
		}
	}
	folder := func(tenant *Tenant) string { return filepath.Join(f.dir, "objects", "t", tenant.id.String()) }
	flipped, cut := filepath.Join(folder(a), "d_in%2f", "s_bad"), filepath.Join(folder(b), "d_in%2f", "s_bad")
	content, err := os.ReadFile(flipped)
	must(t, err)
	content[199_000] ^= 1
	must(t, os.WriteFile(flipped, content, 0o600))
	must(t, os.Truncate(cut, 100))
	must(t, os.WriteFile(filepath.Join(folder(a), "f_plain"), []byte("of format 1"), 0o600))
	must(t, os.WriteFile(filepath.Join(f.dir, "objects", "t", ".DS_Store"), nil, 0o600))

	var got []string
	checked, unsummed, err := f.verifyObjects(t.Context(), func(file string, tenant id.Tenant, key string) {
		got = append(got, file+" "+tenant.String()+" "+key)
	})
	must(t, err)
	want := []string{flipped + " " + a.id.String() + " in/bad", cut + " " + b.id.String() + " in/bad"}
	if slices.Sort(want); checked != 5 || unsummed != 1 || !slices.Equal(got, want) {
		t.Errorf("checked %d, of which %d unsummed, and found %q; want 5, 1 and %q", checked, unsummed, got, want)
	}
}
