package storage

import (
	"errors"
	"sync/atomic"
	"testing"

	"github.com/tenon-gateway/tenon/internal/fault"
)

var errEnded = errors.New("the token has ended")

type guardFunc func() error

func (f guardFunc) Check() error { return f() }

func TestAGuardIsAskedAgainAfterAFenceOrAWait(t *testing.T) {
	for name, between := range map[string]func(*fixture, *Tenant){
		"fence": func(f *fixture, _ *Tenant) { must(t, f.Fence()) },
		"wait": func(f *fixture, a *Tenant) { // until the tenant's queue has room
			entered, release := f.hold(f.local.Append)
			submitPut(t, a.KV(), "large", string(make([]byte, tenantQueueBytes)))
			<-entered
			b := f.NewBatch()
			b.Put(f.System("test"), "k", nil, 0)
			must(t, b.Post())
			go func() { // a batch that waits for room hurries the posted one
				defer release()
				eventually(t, "the batch waits", func() bool {
					f.committer.mu.Lock()
					defer f.committer.mu.Unlock()
					return f.committer.queue[0].urgent
				})
			}()
		},
	} {
		f := newFixture(t)
		a := f.tenant(name)
		var asked atomic.Int32
		x, v := begin(a.KV())
		x.Guard(guardFunc(func() error {
			if asked.Add(1) > 1 {
				return errEnded
			}
			between(f, a)
			return nil
		}))
		must(t, v.Put([]byte("k"), []byte("v"), 0))
		x.Always.Put(a.Table("rows"), "row", nil, 0)
		wantError(t, x.Commit(), errEnded)

		must(t, f.Flush())
		_, err := get(a.KV(), "k")
		wantError(t, err, fault.NotFound)
		if _, found, _ := a.Table("rows").Get("row"); !found {
			t.Errorf("%s: what is always written was not", name)
		}
	}
}
