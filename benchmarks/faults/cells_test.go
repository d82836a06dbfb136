//go:build linux

package faults

import (
	"encoding/json"
	"errors"
	"fmt"
	"iter"
	"math"
	"math/rand/v2"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tenon-gateway/tenon/internal/testenv/process"
	"github.com/tenon-gateway/tenon/sdk/client"
)

// cell is something stored that one client takes through numbered versions. After a crash it
// must hold the last version that was acknowledged, or the next. A version that is "" is a delete.
type cell struct {
	name    string
	version func(n int64) string
	write   func(n int64) error // may be repeated
	read    func() (string, error)
	burst   int // the most writes in a round
	acked   int64
}

// filler returns versions of least bytes or up to twice as many, which name themselves throughout.
func filler(name string, least int) func(n int64) string {
	return func(n int64) string {
		if n == 0 {
			return ""
		}
		unit, size := fmt.Sprint(name, " ", n, ";"), least+int(n*7919)%least
		return strings.Repeat(unit, size/len(unit)+1)
	}
}

func orMissing(content string, err error) (string, error) {
	if status(err) == http.StatusNotFound {
		return "", nil
	}
	return content, err
}

// stateCell also reads the copy in KV that each append makes, so that half an event would show.
func stateCell(t *testing.T, c *client.Client, node string) *cell {
	w := &writer{Client: c, node: node}
	return &cell{name: "the state of " + node, burst: math.MaxInt32,
		version: func(n int64) string { return fmt.Sprint(n, " ", n) },
		write:   func(n int64) error { _, err := w.append(t.Context(), n); return err },
		read: func() (string, error) {
			output, err := c.Call(t.Context(), node, "get", nil)
			if err != nil {
				return "", err
			}
			var got tally
			inKV, err := c.GetKV(t.Context(), node)
			if status(err) == http.StatusNotFound {
				inKV, err = []byte("0"), nil
			}
			err = errors.Join(err, json.Unmarshal(output, &got))
			return fmt.Sprint(got.Count, " ", string(inKV)), err
		}}
}

func kvCell(t *testing.T, c *client.Client, key string, least, burst int) *cell {
	version := filler(key, least)
	return &cell{name: "the KV key " + key, version: version, burst: burst,
		write: func(n int64) error { return c.PutKV(t.Context(), key, []byte(version(n)), 0) },
		read: func() (string, error) {
			value, err := c.GetKV(t.Context(), key)
			return orMissing(string(value), err)
		}}
}

// objectCell is put, replaced and deleted in turn.
func objectCell(t *testing.T, c *client.Client, key string, least int) *cell {
	content := filler(key, least)
	r := &cell{name: key, burst: 30, read: func() (string, error) { return orMissing(getObject(t, c, key)) }}
	r.version = func(n int64) string {
		if n%3 == 0 {
			return ""
		}
		return content(n)
	}
	r.write = func(n int64) error {
		if r.version(n) == "" {
			return c.DeleteObject(t.Context(), key)
		}
		return putObject(t, c, key, r.version(n))
	}
	return r
}

// stock is cells of every kind, on a gateway or a cluster that crashes again and again.
type stock struct {
	t       *testing.T
	members []*process.Gateway
	random  *rand.Rand
	ledger  *client.Client
	keeper  *client.Client // has the objects and nothing else, so its stored bytes are known
	base    int64          // its stored bytes without them
	all     []*cell
	objects []*cell
}

func newStock(t *testing.T, members ...*process.Gateway) *stock {
	s := &stock{t: t, members: members, random: rand.New(rand.NewPCG(1, 1))}
	s.ask("a tenant signs up", func() (err error) { s.ledger, err = trySignUp(t.Context(), members[0]); return err })
	last := members[len(members)-1]
	var err error
	s.keeper, err = client.New(client.Config{URL: last.URL, Key: client.GenerateKey(), HTTPClient: last.HTTP})
	check(t, err)
	s.base = s.storedBytes()
	s.objects = []*cell{objectCell(t, s.keeper, "small", 20), objectCell(t, s.keeper, "in/folders/small", 2000),
		objectCell(t, s.keeper, "large", 400<<10)}
	s.all = append([]*cell{stateCell(t, s.ledger, "n0"), stateCell(t, s.ledger, "n1"),
		kvCell(t, s.ledger, "small", 20, math.MaxInt32), kvCell(t, s.ledger, "large", mib, 3)}, s.objects...)
	return s
}

// mayRefuse reports whether err is what a cluster answers while a shard changes hands.
func (s *stock) mayRefuse(err error) bool {
	return len(s.members) > 1 && status(err) == http.StatusServiceUnavailable
}

func (s *stock) ask(what string, request func() error) {
	s.t.Helper()
	s.members[0].Await(what, func() bool {
		err := request()
		if err != nil && !s.mayRefuse(err) {
			s.t.Fatalf("%s: %v", what, err)
		}
		return err == nil
	})
}

func (s *stock) storedBytes() int64 {
	var usage client.Usage
	s.ask("the usage is read", func() (err error) { usage, err = s.keeper.Usage(s.t.Context()); return err })
	return usage.StoredBytes
}

// crashUnderLoad writes to all cells, and calls crash at some moment after each has had an answer.
func (s *stock) crashUnderLoad(crash func()) {
	var load sync.WaitGroup
	var answered atomic.Int64
	var crashed atomic.Bool
	defer load.Wait()
	defer crashed.Store(true)
	for _, r := range s.all {
		load.Go(func() {
			first := sync.OnceFunc(func() { answered.Add(1) })
			defer first()
			for end := r.acked + int64(r.burst); r.acked < end && !crashed.Load(); {
				if err := r.write(r.acked + 1); err == nil {
					r.acked++
					first()
				} else if !crashed.Load() && !s.mayRefuse(err) {
					s.t.Errorf("%s: %v", r.name, err)
					return
				}
			}
		})
	}
	s.members[0].Await("every cell is written", func() bool { return answered.Load() == int64(len(s.all)) })
	time.Sleep(time.Duration(s.random.IntN(50_000)) * time.Microsecond) // the moment of the fault
	crashed.Store(true)
	crash()
}

// crashAfter calls crash as soon as one write is acknowledged, when no later write's sync can cover for it.
func (s *stock) crashAfter(r *cell, crash func()) {
	s.ask(r.name+" is written", func() error { return r.write(r.acked + 1) })
	r.acked++
	crash()
}

// check holds each cell to what was acknowledged, and the stored bytes to the objects.
func (s *stock) check() {
	s.t.Helper()
	for _, r := range s.all {
		var got string
		s.ask(r.name+" is read", func() (err error) { got, err = r.read(); return err })
		if got == r.version(r.acked+1) {
			r.acked++
		} else if want := r.version(r.acked); got != want {
			s.t.Fatalf("%s has %d bytes, %.40q, and version %d was acknowledged: %d bytes, %.40q", r.name, len(got), got, r.acked, len(want), want)
		}
	}
	want := s.base
	for _, r := range s.objects {
		if size := len(r.version(r.acked)); size > 0 {
			want += int64(len(r.name) + size)
		}
	}
	s.members[0].Await(fmt.Sprint("the stored bytes come to ", want), func() bool { return s.storedBytes() == want })
}

func (s *stock) report(crashes int) {
	s.t.Helper()
	var writes int64
	for _, r := range s.all {
		writes += r.acked
	}
	s.t.Logf("%d crashes: %d writes, no acknowledged one lost; every count of objects came right; %d audit rows verify", crashes, writes, verifyChains(s.t, s.ledger))
}

// repeat counts least rounds. In the long form it goes on until the time is up, or a disk could fill.
func repeat(least int, limit time.Duration) iter.Seq[int] {
	const most = 200
	return func(yield func(int) bool) {
		began := time.Now()
		for n := 0; (n < least || *long && n < most && time.Since(began) < limit) && yield(n); {
			n++
		}
	}
}
