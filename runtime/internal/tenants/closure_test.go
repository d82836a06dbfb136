package tenants_test

import (
	"crypto/ed25519"
	"encoding/base64"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tenon-gateway/tenon/internal/did"
	"github.com/tenon-gateway/tenon/internal/hybrid"
	"github.com/tenon-gateway/tenon/internal/keyfile"
	"github.com/tenon-gateway/tenon/internal/limits"
	"github.com/tenon-gateway/tenon/internal/token"
	"github.com/tenon-gateway/tenon/runtime/internal/audit"
	"github.com/tenon-gateway/tenon/runtime/internal/tenants"
	"github.com/tenon-gateway/tenon/storage"
)

// node is a tenant in the plain tree that the closure table is held to.
type node struct {
	tenants.Caller
	parent               *node
	children             []*node
	selfManaged, deleted bool
	suspendedBy          []*node
}

func (n *node) ancestors() []*node {
	if n.parent == nil {
		return nil
	}
	return append(n.parent.ancestors(), n.parent)
}

func (n *node) status() tenants.Status {
	switch {
	case n.deleted:
		return tenants.SoftDeleted
	case len(n.suspendedBy) > 0 || n.parent != nil && n.parent.status() == tenants.Suspended:
		return tenants.Suspended
	}
	return tenants.Active
}

func (n *node) walk(barrier int) []tenants.Member {
	found := []tenants.Member{{ID: n.Tenant.ID(), Status: n.status(), SelfManaged: n.selfManaged, Barrier: barrier}}
	if n.parent != nil {
		found[0].Parent = new(n.parent.Tenant.ID())
	}
	for _, child := range n.children {
		if child.selfManaged {
			found = append(found, child.walk(1)...)
		} else {
			found = append(found, child.walk(barrier)...)
		}
	}
	return found
}

// forest applies each change to a registry and to plain trees.
type forest struct {
	*tenants.Registry
	t     *testing.T
	rng   *rand.Rand
	nodes []*node
}

func (f *forest) check(err error) {
	f.t.Helper()
	if err != nil {
		f.t.Fatal(err)
	}
}

func (f *forest) wantAllowed(what string, err error, allowed bool) bool {
	f.t.Helper()
	if allowed != (err == nil) {
		f.t.Fatalf("%s: allowed should be %t, and the error is %v", what, allowed, err)
	}
	return allowed
}

func (f *forest) join(parent *node) {
	key, n := keyfile.NewTenant(), &node{parent: parent, selfManaged: f.rng.IntN(3) == 0}
	application := tenants.Application{DID: key.DID().String(), SelfManaged: n.selfManaged}
	if parent != nil {
		invite, err := f.Invite(parent.Caller)
		if !f.wantAllowed("invite", err, len(parent.ancestors()) < 8) {
			return
		}
		application.Invite, parent.children = invite.Invite, append(parent.children, n)
	}
	c, err := f.Challenge(application)
	f.check(err)
	signature := base64.RawURLEncoding.EncodeToString(ed25519.Sign(key.Identity, []byte(c.Message)))
	session, err := f.Login(tenants.Answer{Challenge: c.Challenge, Signature: signature}, netip.IPv6Loopback())
	f.check(err)
	n.Caller, err = f.Authenticate([]byte(session.Token), time.Now(), token.Access)
	f.check(err)
	f.nodes = append(f.nodes, n)
}

func (f *forest) setStatus(n *node) {
	above := n.ancestors()
	if len(above) == 0 {
		return
	}
	depth := f.rng.IntN(len(above))
	by := above[depth]
	if by.status() != tenants.Active {
		return
	}
	if n.status() == tenants.Active || f.rng.IntN(4) == 0 {
		if _, err := f.SetStatus(by.Caller, n.Tenant.ID(), tenants.Suspended); f.wantAllowed("suspend", err, !n.deleted) {
			n.suspendedBy = append(n.suspendedBy, by)
		}
		return
	}
	outranked := slices.ContainsFunc(n.suspendedBy, func(other *node) bool { return slices.Contains(above[:depth], other) })
	_, err := f.SetStatus(by.Caller, n.Tenant.ID(), tenants.Active)
	if f.wantAllowed("lift", err, !n.deleted && !outranked && n.parent.status() == tenants.Active) {
		n.suspendedBy = nil
	}
}

func (f *forest) purge() {
	_, err := f.PurgeDue(f.t.Context(), func(*tenants.Tenant) {})
	f.check(err)
	isDeleted := func(n *node) bool { return n.deleted }
	f.nodes = slices.DeleteFunc(f.nodes, isDeleted)
	for _, n := range f.nodes {
		n.children = slices.DeleteFunc(n.children, isDeleted)
	}
}

func (f *forest) step() {
	if len(f.nodes) == 0 || f.rng.IntN(25) == 0 {
		f.join(nil)
		return
	}
	switch n, choice := f.nodes[f.rng.IntN(len(f.nodes))], f.rng.IntN(20); {
	case choice == 0:
		f.purge()
	case choice < 3:
		childless := !slices.ContainsFunc(n.children, func(child *node) bool { return !child.deleted })
		n.deleted = f.wantAllowed("delete", f.Delete(n.Tenant, tenants.Operator), childless)
	case choice < 6 || n.status() != tenants.Active:
		f.setStatus(n)
	case choice < 11:
		n.selfManaged = !n.selfManaged
		_, err := f.Update(n.Caller, tenants.Settings{SelfManaged: &n.selfManaged})
		f.check(err)
	default:
		f.join(n)
	}
}

func (f *forest) compare(r *tenants.Registry, q tenants.Query) {
	for _, n := range f.nodes {
		want := slices.DeleteFunc(n.walk(0), func(m tenants.Member) bool {
			return q.Mode == "root_only" && m.ID != n.Tenant.ID() || q.BarrierMode != "none" && m.Barrier == 1 || q.Status != "" && q.Status != string(m.Status)
		})
		slices.SortFunc(want, func(a, b tenants.Member) int { return strings.Compare(a.ID.String(), b.ID.String()) })
		top, err := r.Get(n.Tenant.ID())
		f.check(err)
		got, err := r.Subtree(top, q, "", 1000)
		f.check(err)
		if top.Status() != n.status() || len(got)+len(want) > 0 && !reflect.DeepEqual(got, want) {
			f.t.Fatalf("%+v of %s, which is %s:\n got %v\nwant %v", q, top.ID(), top.Status(), got, want)
		}
	}
}

func TestClosureTableMatchesATreeWalk(t *testing.T) {
	for seed := range uint64(3) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			t.Parallel()
			f, l := &forest{t: t, rng: rand.New(rand.NewPCG(seed, 0))}, limits.Default()
			store, err := storage.Open(storage.Options{Dir: t.TempDir(), Limits: l, Logger: slog.New(slog.DiscardHandler), Seal: audit.NewSealer()})
			f.check(err)
			defer func() { f.check(store.Close()) }()
			config := tenants.Config{PublicURL: "http://localhost", OpenEnrollment: true, Limits: l, Now: time.Now,
				DefaultTenant: func(bool) (did.DID, *hybrid.PublicKey, error) { return did.DID{}, nil, nil }}
			f.Registry, err = tenants.Open(store, config)
			f.check(err)
			pick := func(values ...string) string { return values[f.rng.IntN(len(values))] }
			for range 120 {
				f.step()
				f.compare(f.Registry, tenants.Query{BarrierMode: "none"})
				f.compare(f.Registry, tenants.Query{Mode: pick("", "subtree", "root_only"), BarrierMode: pick("", "all", "none"),
					Status: pick("", "", "active", "suspended", "soft_deleted")})
			}
			reopened, err := tenants.Open(store, config)
			f.check(err)
			f.compare(reopened, tenants.Query{BarrierMode: "none"})
		})
	}
}
