package folder

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/storage/internal/blob"
)

func noise(size int) []byte {
	content := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(content)
	return content
}

// put stores an object, and returns its file's bytes.
func put(t testing.TB, s *Store, tenant id.Tenant, key string, content []byte) []byte {
	t.Helper()
	_, err := s.Put(t.Context(), tenant, key, bytes.NewReader(content), -1)
	must(t, err)
	file, err := s.root.ReadFile(objectPath(tenant, key))
	must(t, err)
	return file
}

func read(t testing.TB, s *Store, key string, offset, length int) ([]byte, error) {
	r, _, err := s.Get(t.Context(), tenant, key, int64(offset), int64(length))
	if err != nil {
		return nil, err
	}
	defer r.Close()
	return io.ReadAll(r)
}

func wantContent(t testing.TB, s *Store, key string, want []byte) {
	t.Helper()
	if got, err := read(t, s, key, 0, -1); err != nil || !bytes.Equal(got, want) {
		t.Fatalf("%s holds %d bytes, %.20q, want %d bytes, %.20q: %v", key, len(got), got, len(want), want, err)
	}
}

func list(t testing.TB, s *Store) (found []string) {
	t.Helper()
	must(t, blob.Each(t.Context(), s, tenant, func(o blob.Info) error {
		found = append(found, fmt.Sprint(o.Key, "=", o.Size))
		return nil
	}))
	return found
}

func TestSizesAndRangesAroundBlocks(t *testing.T) {
	s := mustOpen(t, t.TempDir())
	edges := []int{0, 1, blockSize - 1, blockSize, blockSize + 1, 2 * blockSize, 2*blockSize + 1}
	for i, size := range edges {
		content := noise(size)
		put(t, s, tenant, "k", content)
		if got := list(t, s); !slices.Equal(got, []string{fmt.Sprint("k=", size)}) {
			t.Errorf("%d bytes are listed as %q", size, got)
		}
		for j, from := range edges[:i+1] {
			for _, to := range edges[j : i+1] {
				if got, err := read(t, s, "k", from, to-from); err != nil || !bytes.Equal(got, content[from:to]) {
					t.Errorf("bytes %d to %d of %d: got %d that differ, %v", from, to, size, len(got), err)
				}
			}
		}
	}
}

// The bytes were worked out apart from this package. A change that fails here needs a new mark.
func TestTheStoredFormStays(t *testing.T) {
	s := mustOpen(t, t.TempDir())
	put(t, s, tenant, "k", nil)
	must(t, s.root.WriteFile(objectPath(tenant, "k"), []byte("hello\xb3\xd1\xc8\x83saltsalt\xd0\x2a\xca\x1c\xd1\xba\x97\x7a"), 0o600))
	wantContent(t, s, "k", []byte("hello"))
}

func TestEveryBitAndLengthOfAFileIsChecked(t *testing.T) {
	s := mustOpen(t, t.TempDir())
	for _, content := range []string{"", "some bytes"} {
		good := put(t, s, tenant, "k", []byte(content))
		var files [][]byte
		for i := range good {
			files = append(files, good[:i], good[i+1:], append(bytes.Clone(good), make([]byte, i+1)...), make([]byte, i+1))
			for bit := range 8 {
				flipped := bytes.Clone(good)
				flipped[i] ^= 1 << bit
				files = append(files, flipped)
			}
		}
		for _, file := range files {
			must(t, s.root.WriteFile(objectPath(tenant, "k"), file, 0o600))
			if _, _, err := s.Get(t.Context(), tenant, "k", 0, -1); !errors.Is(err, blob.ErrDamaged) {
				t.Fatalf("%x in place of %x gave %v", file, good, err)
			}
		}
	}
}

func TestNoWrongByteIsRead(t *testing.T) {
	const framed = blockSize + sumSize
	s, content, other := mustOpen(t, t.TempDir()), noise(3*blockSize+1000), bytes.Repeat([]byte{7}, 3*blockSize+1000)
	otherKeys, otherTenants := put(t, s, tenant, "other", other), put(t, s, id.TenantOf("other"), "k", other)
	earlier := put(t, s, tenant, "k", other)
	for name, harm := range map[string]func(file []byte) []byte{
		"a flipped bit":             func(f []byte) []byte { f[framed+5] ^= 4; return f },
		"a zeroed sector":           func(f []byte) []byte { clear(f[framed/4096*4096:][:4096]); return f },
		"a zeroed block and sum":    func(f []byte) []byte { clear(f[framed : 2*framed]); return f },
		"a block out of place":      func(f []byte) []byte { copy(f[framed:], f[:framed]); return f },
		"an earlier upload's block": func(f []byte) []byte { copy(f[framed:2*framed], earlier[framed:]); return f },
		"a block cut out":           func(f []byte) []byte { return slices.Delete(f, 2*framed, 3*framed) },
		"the last block cut out":    func(f []byte) []byte { return slices.Delete(f, 3*framed, len(f)-trailerSize) },
		"cut off after a block":     func(f []byte) []byte { return f[:2*framed] },
		"cut off at a valid length": func(f []byte) []byte { return f[:2*framed+trailerSize] },
		"another key's file":        func([]byte) []byte { return otherKeys },
		"another tenant's file":     func([]byte) []byte { return otherTenants },
	} {
		t.Run(name, func(t *testing.T) {
			must(t, s.root.WriteFile(objectPath(tenant, "k"), harm(put(t, s, tenant, "k", content)), 0o600))
			if _, err := read(t, s, "k", 0, -1); !errors.Is(err, blob.ErrDamaged) || !errors.Is(err, fault.Unavailable) {
				t.Errorf("reading it all gave %v", err)
			}
			for from := 0; from < len(content); from += blockSize / 3 {
				for _, to := range []int{from + 1, min(from+blockSize, len(content)), len(content)} {
					got, err := read(t, s, "k", from, to-from)
					if !bytes.HasPrefix(content[from:to], got) || len(got) < to-from && !errors.Is(err, blob.ErrDamaged) {
						t.Fatalf("bytes %d to %d: got %d that are wrong or too few, and %v", from, to, len(got), err)
					}
				}
			}
			if info, err := s.Stat(t.Context(), tenant, "k"); err == nil && info.Size != int64(len(content)) {
				t.Errorf("its size is given as %d", info.Size)
			}
			if got := list(t, s); len(got) != 2 {
				t.Errorf("the listing is %q", got)
			}
		})
	}
}

func TestAFileCutShortDuringAReadIsNoEnd(t *testing.T) {
	s := mustOpen(t, t.TempDir())
	file := put(t, s, tenant, "k", noise(2*blockSize))
	r, _, err := s.Get(t.Context(), tenant, "k", 0, -1)
	must(t, err)
	defer r.Close()
	must(t, s.root.WriteFile(objectPath(tenant, "k"), file[:blockSize+sumSize], 0o600))
	if _, err := io.ReadAll(r); !errors.Is(err, blob.ErrDamaged) || errors.Is(err, io.EOF) {
		t.Errorf("got %v", err)
	}
}

func putPlain(t testing.TB, s *Store, key string, content []byte) {
	t.Helper()
	must(t, s.root.MkdirAll(tenantPath(tenant), 0o700))
	must(t, s.root.WriteFile(plainName(objectPath(tenant, key)), content, 0o600))
}

func TestPlainFilesStayObjects(t *testing.T) {
	s, large := mustOpen(t, t.TempDir()), noise(2*blockSize)
	lookalike := put(t, s, tenant, "lookalike", []byte("inner"))
	must(t, s.Delete(t.Context(), tenant, "lookalike"))
	put(t, s, tenant, "both", []byte("new")) // as after a crash in its replacement
	for key, content := range map[string][]byte{"both": []byte("older"), "large": large, "lookalike": lookalike} {
		putPlain(t, s, key, content)
	}
	if got := list(t, s); !slices.Equal(got, []string{"both=3", "large=131072", "lookalike=25"}) {
		t.Errorf("the listing is %q", got)
	}
	wantContent(t, s, "both", []byte("new"))
	wantContent(t, s, "lookalike", lookalike)
	if got, err := read(t, s, "large", 10, blockSize); err != nil || !bytes.Equal(got, large[10:][:blockSize]) {
		t.Errorf("a range has %d bytes that differ: %v", len(got), err)
	}

	put(t, s, tenant, "large", []byte("small"))
	wantContent(t, s, "large", []byte("small"))
	if _, err := s.root.Lstat(plainName(objectPath(tenant, "large"))); err == nil {
		t.Error("a replaced file stays")
	}
	for _, key := range []string{"both", "large", "lookalike"} {
		must(t, s.Delete(t.Context(), tenant, key))
	}
	if got := list(t, s); got != nil {
		t.Errorf("deleting left %q", got)
	}
}

func TestAPlainFileIsNeverMissedWhileItIsReplaced(t *testing.T) {
	s := mustOpen(t, t.TempDir())
	putPlain(t, s, "k", nil)
	replace := sync.OnceFunc(func() { put(t, s, tenant, "k", nil) })
	_, _, err := find(func(name string) (any, error) {
		defer replace()
		return s.root.Lstat(name)
	}, objectPath(tenant, "k"))
	must(t, err)

	// Halfway through a listing, objects are replaced as far as the listing lets them be.
	const objects, replaced = 2 * namesPerRead, 40
	for i := range objects {
		putPlain(t, s, fmt.Sprint(i), nil)
	}
	var puts sync.WaitGroup
	defer puts.Wait()
	looks := 0
	page, err := s.List(watched{t.Context(), func() {
		if looks++; looks != 2 {
			return
		}
		for i := range replaced {
			puts.Go(func() {
				if _, err := s.Put(t.Context(), tenant, fmt.Sprint(i), bytes.NewReader(nil), 0); err != nil {
					t.Error(err)
				}
			})
		}
		if renaming := s.renamingOf(tenant); renaming.TryLock() {
			renaming.Unlock()
			puts.Wait()
		}
	}}, tenant, "", "", 2*objects)
	if err != nil || len(page) != objects+1 {
		t.Errorf("listed %d of %d objects: %v", len(page), objects+1, err)
	}
}

// watched calls look whenever it is asked whether it has ended.
type watched struct {
	context.Context
	look func()
}

func (w watched) Err() error {
	w.look()
	return w.Context.Err()
}

// BenchmarkSums gives the time that an object takes with sums, as a multiple of the time that a
// plain file takes. Writes are synced, and reads come from the page cache, where sums cost the most.
func BenchmarkSums(b *testing.B) {
	for _, size := range []int{1 << 10, 16 << 20} {
		s, content := mustOpen(b, b.TempDir()), noise(size)
		put(b, s, tenant, "summed", content)
		putPlain(b, s, "plain", content)
		plain := plainName(objectPath(tenant, "plain"))
		compare := func(name string, summed, plain func() error) {
			b.Run(fmt.Sprintf("%s/%dKiB", name, size>>10), func(b *testing.B) {
				var took [2]time.Duration
				for b.Loop() {
					for i, do := range []func() error{summed, plain} {
						began := time.Now()
						must(b, do())
						took[i] += time.Since(began)
					}
				}
				b.ReportMetric(0, "ns/op")
				b.ReportMetric(float64(took[0])/float64(took[1]), "summed/plain")
			})
		}
		compare("read", func() error {
			r, _, err := s.Get(b.Context(), tenant, "summed", 0, -1)
			must(b, err)
			_, err = io.Copy(io.Discard, r)
			return errors.Join(err, r.Close())
		}, func() error {
			f, err := s.root.Open(plain)
			must(b, err)
			stat, err := f.Stat()
			must(b, err)
			_, err = io.Copy(io.Discard, bufio.NewReaderSize(io.NewSectionReader(f, 0, stat.Size()), min(size, blockSize)))
			return errors.Join(err, f.Close())
		})
		compare("write", func() error {
			_, err := s.Put(b.Context(), tenant, "summed", bytes.NewReader(content), -1)
			return err
		}, func() error {
			temp := tempPath(tenant)
			f, err := s.root.Create(temp)
			must(b, err)
			_, err = io.CopyBuffer(struct{ io.Writer }{f}, blob.NewBody(b.Context(), bytes.NewReader(content), -1), make([]byte, blockSize))
			return errors.Join(err, f.Sync(), f.Close(), s.place(temp, plain))
		})
	}
}
