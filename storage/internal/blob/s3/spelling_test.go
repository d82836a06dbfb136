package s3

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/storage/internal/blob"
)

const composed, decomposed = "\u00e9", "e\u0301"

// twinKeys has keys with one normal form, and the keys that sort between them.
func twinKeys() []string {
	long := strings.Repeat("x", maxHead)
	return []string{
		"a", "e", "ez", "f", "z", "\u00ff", composed, decomposed, composed + "/a", decomposed + "/a", decomposed + "/b", decomposed + composed,
		"K", "\u212a", ";", "\u037e", "\u00c5", "\u212b", "A\u030a", "\uac00", "\u1100\u1161", "q\u0323\u0307", "q\u0307\u0323", "\u0378", "\u0378a",
		long + "\u00eb", long + "d\u0303", // only their tails are twins
		strings.Repeat(composed, 300), strings.Repeat(decomposed, 300), strings.Repeat("\u095a", 300), strings.Repeat("\u0344", 450),
	}
}

// check holds reads and listings to what the tenant has written.
func check(t *testing.T, s *Store, want map[string]string) {
	t.Helper()
	list := func(prefix, after string, limit int) {
		t.Helper()
		expected := slices.DeleteFunc(slices.Sorted(maps.Keys(want)), func(k string) bool { return k <= after || !strings.HasPrefix(k, prefix) })
		page, err := s.List(t.Context(), tenant, prefix, after, limit)
		must(t, err)
		if expected = expected[:min(limit, len(expected))]; !slices.EqualFunc(page, expected, func(i blob.Info, key string) bool {
			return i.Key == key && i.Size == int64(len(want[key]))
		}) {
			t.Fatalf("prefix %+.20q after %+.20q: got %+.20v, want %+.20q", prefix, after, page, expected)
		}
	}
	list("", "", 1000)
	list("e", decomposed, 1)
	for _, key := range twinKeys() {
		got, err := get(t, s, key, 0, -1)
		if body, ok := want[key]; got != body || ok && err != nil || !ok && !errors.Is(err, fault.NotFound) {
			t.Fatalf("%+.20q holds %q (%v), want %q", key, got, err, body)
		}
		list(key, "", 3)
		list("", key, 2)
	}
}

func TestTwinsStayApart(t *testing.T) {
	for name, m := range map[string]*memory{
		"exact":                        {},
		"sorted in normal form":        {merges: true},
		"queries are not normalized":   {merges: true, rawQueries: true},
		"sorted as written":            {merges: true, rawQueries: true, sortsListed: true},
		"listed in normal form":        {merges: true, listsNormal: true},
		"only the names are rewritten": {merges: true, listsNormal: true, rawQueries: true},
	} {
		t.Run(name, func(t *testing.T) {
			config, keys, random := m.start(t), twinKeys(), rand.New(rand.NewPCG(1, 2))
			for range 2 {
				// The release wrote plain names, and a later twin replaced an earlier one.
				want := make(map[string]string)
				for _, i := range random.Perm(len(keys)) {
					if name := objectName(tenant, keys[i]); !m.listsNormal && len(m.identity(name)) <= maxName {
						maps.DeleteFunc(want, func(key, _ string) bool { return m.identity(encode(key)) == m.identity(encode(keys[i])) })
						want[keys[i]] = fmt.Sprint("old ", i)
						m.store(name, want[keys[i]])
					}
				}
				s := open(t, config)
				for step := range 100 {
					if step%25 == 0 {
						check(t, s, want)
					}
					if key := keys[random.IntN(len(keys))]; random.IntN(3) > 0 {
						want[key] = strings.Repeat("n", step+1)
						put(t, s, key, want[key])
					} else {
						delete(want, key)
						must(t, s.Delete(t.Context(), tenant, key))
					}
				}
				check(t, open(t, config), want)
				for name := range m.objects {
					if !m.merges && strings.HasPrefix(name, tenantPrefix(tenant)+ownMark) {
						t.Errorf("the release cannot read %q", name)
					}
				}
				must(t, s.Purge(t.Context(), tenant))
				if len(m.objects) > 0 {
					t.Fatalf("Purge left %.80q", slices.Collect(maps.Keys(m.objects)))
				}
			}
		})
	}
}

func TestAnOldObjectWhoseSpellingIsLost(t *testing.T) {
	m := &memory{merges: true, listsNormal: true}
	s := open(t, m.start(t))
	m.store(objectName(tenant, decomposed), "old")
	for _, key := range []string{composed, decomposed} {
		if got, err := get(t, s, key, 0, -1); got != "old" {
			t.Errorf("%+q holds %q, %v", key, got, err)
		}
	}
	must(t, s.Delete(t.Context(), tenant, decomposed))
	check(t, s, nil)

	m.store(objectName(tenant, composed), "old")
	put(t, s, decomposed, "new")
	check(t, s, map[string]string{composed: "old", decomposed: "new"})
	must(t, s.Delete(t.Context(), tenant, decomposed))
	check(t, s, map[string]string{composed: "old"})
}

func TestABucketCopiedFromAServerThatNormalizes(t *testing.T) {
	from, want := &memory{merges: true}, make(map[string]string)
	s := open(t, from.start(t))
	for i, key := range twinKeys() {
		want[key] = fmt.Sprint(i)
		put(t, s, key, want[key])
	}
	s = open(t, start(t))
	for _, object := range from.objects {
		must(t, s.putWhole(t.Context(), object.Key, []byte(object.body)))
	}
	want[decomposed] = "replaced"
	put(t, s, decomposed, "replaced")
	delete(want, "\u212a")
	must(t, s.Delete(t.Context(), tenant, "\u212a"))
	check(t, s, want)
}

func TestABucketThatTakesNoWritesAtFirst(t *testing.T) {
	var writable atomic.Bool
	m := &memory{merges: true}
	config := behind(t, m.start(t), func(w http.ResponseWriter, r *http.Request, server http.Handler) {
		if r.Method == http.MethodPut && !writable.Load() {
			refuse(w, http.StatusBadRequest, "QuotaExceeded")
			return
		}
		server.ServeHTTP(w, r)
	})
	m.store(objectName(tenant, decomposed), "old")
	s := open(t, config)
	must(t, s.Delete(t.Context(), tenant, composed))
	check(t, s, map[string]string{decomposed: "old"})
	writable.Store(true)
	put(t, s, composed, "new")
	put(t, s, "\u212a", "kelvin")
	put(t, s, "K", "k")
	check(t, s, map[string]string{decomposed: "old", composed: "new", "\u212a": "kelvin", "K": "k"})
}

func TestAServerThatTakesOnlyASCII(t *testing.T) {
	s := open(t, behind(t, new(memory).start(t), func(w http.ResponseWriter, r *http.Request, server http.Handler) {
		if len(r.URL.Path) != utf8.RuneCountInString(r.URL.Path) {
			refuse(w, http.StatusBadRequest, "InvalidKey")
			return
		}
		server.ServeHTTP(w, r)
	}))
	put(t, s, "K", "k")
}

func TestEveryCharacterWithATwinIsKnown(t *testing.T) {
	for r := rune(utf8.RuneSelf); r <= unicode.MaxRune; r++ {
		if normal := norm.NFC.String(string(r)); !mayHaveTwin(normal) {
			t.Errorf("%U is a twin of %q", r, normal)
		}
	}
}

func TestPackedNamesBehaveAsTheirKeys(t *testing.T) {
	if got := pack(decomposed); got != "!!/_P4OsZ$P0pV!!!!!!" {
		t.Errorf("a stored name has changed to %q", got)
	}
	random := rand.New(rand.NewPCG(1, 2))
	alphabet := []rune(" /a~\u00a0\u0301\u07ff\u0800\ud7ff\ue000\uffff\U00010000\U0010ffff")
	extend := func(key string) string {
		for n := 1 + random.IntN(1<<random.IntN(11)); n > 0; n-- {
			if next := key + string(alphabet[random.IntN(len(alphabet))]); len(next) <= blob.MaxKey {
				key = next
			}
		}
		return key
	}
	for range 1000 {
		base := extend("")
		keys := []string{base, extend(base), extend(base), extend("")}
		for _, a := range keys {
			name := pack(a)
			if got, ok := unpack(name); !ok || got != a || len(tenantPrefix(tenant)+name) > maxName || name >= firstPlain {
				t.Fatalf("%+q is stored as %q, and read as %+q", a, name, got)
			}
			if _, ok := decode(name); ok {
				t.Fatalf("%q is a plain name too", name)
			}
			for _, b := range keys {
				if strings.Compare(a, b) != strings.Compare(name, pack(b)) {
					t.Fatalf("%+q and %+q sort otherwise than their names", a, b)
				}
			}
		}
	}
	for _, name := range []string{"x", packedMark + "a", packedMark + strings.Repeat("~", 16), packedMark + strings.Repeat(".", 32)} {
		if key, ok := unpack(name); ok {
			t.Errorf("the foreign name %q passed as %q", name, key)
		}
	}
}
