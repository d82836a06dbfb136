package tenancy_test

import (
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/keyfile"
	. "github.com/tenon-gateway/tenon/runtime/internal/integration/harness"
	"github.com/tenon-gateway/tenon/storage"
)

func setKey(key string) func(*storage.View) error {
	return func(v *storage.View) error { return v.Put([]byte(key), []byte("1"), 0) }
}

// furnishedChild returns a child of parent that has some of everything, and more keys than a purge
// deletes at a time.
func furnishedChild(parent *Tenant) *Tenant {
	t, a := parent.G.T, parent.Enrol(false)
	a.Upload(Probe().At(7)).OK()
	a.Call("n", "act", Script(Step{"count"}, Step{"kv_put", InKV, "brief", "v", 3600}, Step{"audit", "t", "1"}, Step{"object_put", "dir/o", "v"})).OK()
	Check(t, a.Inside().WithKV(func(v *storage.View) (err error) {
		for i := range 1100 {
			err = errors.Join(err, setKey(fmt.Sprint("k", i))(v))
		}
		return err
	}))
	var minted struct{ Jti string }
	request := Object{"sub": "test", "scopes": []string{"t:" + a.ID.String() + ":tools:read"}}
	a.Do("POST", "/tokens", request).Into(&minted)
	a.Do("DELETE", "/tokens/"+minted.Jti, nil).Want(http.StatusNoContent)
	request["context_tenant"] = a.ID
	parent.Do("POST", "/tokens", request).OK()
	a.Mint("tools:read").Do("GET", "/kv", nil).Fails(fault.ScopeDenied)
	a.Do("GET", "/audit/admin/checkpoint", nil).OK()
	a.LimitTo("rate-limit", "9000")
	return a
}

// interposed is a log that asks before each append.
type interposed struct {
	next   storage.Log
	before func([]storage.Write) error
}

func interpose(before func([]storage.Write) error) Option {
	return func(c *Config) {
		c.WrapLog = func(next storage.Log) storage.Log { return interposed{next, before} }
	}
}

func (l interposed) Append(writes []storage.Write) error {
	if err := l.before(writes); err != nil {
		return err
	}
	return l.next.Append(writes)
}

func TestAPurgeIsTotalAndTheDIDStartsAfresh(t *testing.T) {
	t.Parallel()
	g := Start(t, PurgeAtOnce)
	parent := g.SignUp()
	a := furnishedChild(parent)
	before := strings.Join(a.Traces(), "\n")
	for _, place := range []string{"/cache/", "/objects/", "sys:closure:", "sys:revoked:", ":state:", ":audit:", parent.ID.String() + ":token:"} {
		if !strings.Contains(before, place) {
			t.Fatalf("the scan finds nothing in %s before the purge", place)
		}
	}
	g.Restart()
	oldInvite := a.Invitation().Invite
	a.Run("n", Step{"count"}).OK()
	straggler := a.Inside()
	a.Do("DELETE", "", nil).Want(http.StatusNoContent)
	a.AwaitPurge()
	Equal(t, "actors", g.Engine.ActorCount(), 0)
	tree := consumed(parent)
	Equal(t, "the tree's bytes", tree.Tree["stored_bytes"].Used, tree.StoredBytes)
	Equal(t, "the tree's plugins and descendants", tree.Tree["plugins"].Used+tree.Tree["descendants"].Used, 0)

	again := g.LogIn(a.Key)
	Equal(t, "the ID", again.ID, a.ID)
	Equal(t, "calls", consumed(again).Calls, 0)
	a.Do("GET", "/kv", nil).Fails(fault.Unauthenticated)
	g.PresentInvite(keyfile.NewTenant(), oldInvite).Fails(fault.EnrollmentDenied)
	parent.Do("GET", "/subtree/"+a.ID.String()+"/usage", nil).Fails(fault.TenantDenied)
	again.Upload(Probe().At(1)).OK()

	// A request that is left over from the earlier life neither reads nor writes this one's data.
	again.Run("m", Step{"kv_put", InKV, "new", "v", 0}, Step{"object_put", "new", "v"}).OK()
	objects := straggler.Tenant.Data.Objects()
	_, _, got := objects.Get(t.Context(), "new", 0, -1)
	_, described := objects.Stat(t.Context(), "new")
	_, found := objects.List(t.Context(), "", "", 1)
	late := straggler.Tenant.Data.NewBatch()
	late.Put(straggler.Tenant.Data.Table("secret"), "late", nil, 0)
	for i, err := range []error{got, described, found,
		objects.Put(t.Context(), "late", strings.NewReader(""), 0), objects.Delete(t.Context(), "new"),
		straggler.WithKV(func(v *storage.View) error { _, err := v.Get([]byte("new")); return err }),
		straggler.WithKV(func(v *storage.View) error { _, err := v.List("", "", 1); return err }),
		late.Commit(),
	} {
		if !errors.Is(err, fault.TenantInactive) {
			t.Errorf("use %d of the purged tenant's handle: %v", i, err)
		}
	}
	Equal(t, "the count", again.Run("n", Step{"count"}).Last().N, 1)
	for _, path := range []string{"/kv/k1", "/objects/dir/o", "/objects/late"} {
		again.Do("GET", path, nil).Fails(fault.NotFound)
	}
	Equal(t, "plugin rows", len(again.Audit("plugin")), 0)
	again.Audit("admin")

	again.Do("DELETE", "", nil).Want(http.StatusNoContent)
	again.AwaitPurge()
	a.ExpectNoTraces()
}

func TestAPurgeResumesWhereverItIsCutOff(t *testing.T) {
	t.Parallel()
	g := Start(t)
	a := furnishedChild(g.SignUp())
	a.Do("DELETE", "", nil).Want(http.StatusNoContent)
	g.Config.Logger = slog.New(slog.DiscardHandler)
	starts := 0
	for done := false; !done; starts++ { // each start gets one write to the disk
		var appends atomic.Int64
		g.Restart(PurgeAtOnce, interpose(func([]storage.Write) error {
			if appends.Add(1) > 1 {
				return errors.New("the power is off")
			}
			return nil
		}))
		Eventually(t, "the purge ends or is cut off", func() bool { done = a.IsPurged(); return done || appends.Load() > 1 })
		if starts > 20 {
			t.Fatal("the purge does not advance")
		}
	}
	if starts < 5 {
		t.Fatalf("the purge took only %d starts", starts)
	}
	a.ExpectNoTraces()
}

func TestOthersWriteWhileATenantIsPurged(t *testing.T) {
	t.Parallel()
	var purgeWaits atomic.Pointer[func([]storage.Write)]
	g := Start(t, PurgeAtOnce, interpose(func(writes []storage.Write) error {
		if wait := purgeWaits.Load(); wait != nil {
			(*wait)(writes)
		}
		return nil
	}))
	b := g.SignUp()
	a, other := furnishedChild(b), b.Inside().Tenant.Data

	// B queues a write during each of the purge's pages. It must go out no later than with the next.
	var pages, passedOver atomic.Int64
	queued := false
	purgeWaits.Store(new(func(writes []storage.Write) {
		if queued && !slices.ContainsFunc(writes, func(w storage.Write) bool { return strings.Contains(w.Key, ":between") }) {
			passedOver.Add(1)
		}
		queued = slices.ContainsFunc(writes, func(w storage.Write) bool { return w.Delete && strings.HasPrefix(w.Key, "t:"+a.ID.String()) })
		if queued {
			batch := other.NewBatch()
			batch.Put(other.Table("between"), fmt.Sprint(pages.Add(1)), nil, 0)
			if err := batch.Post(); err != nil {
				t.Error(err)
			}
		}
	}))
	a.Do("DELETE", "", nil).Want(http.StatusNoContent)
	Eventually(t, "the tenant is purged", func() bool { b.Raise("meanwhile"); return a.IsPurged() })
	written, err := other.Table("between").Keys("", "", 100)
	Check(t, err)
	if len(written) < 3 || len(written) != int(pages.Load()) || passedOver.Load() > 0 {
		t.Fatalf("%d writes between %d pages; %d were passed over", len(written), pages.Load(), passedOver.Load())
	}
}
