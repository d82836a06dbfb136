package cluster_test

import (
	"bytes"
	"compress/gzip"
	"context"
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/tenon-gateway/tenon/actors"
	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/hybrid"
	"github.com/tenon-gateway/tenon/internal/keyfile"
	"github.com/tenon-gateway/tenon/runtime"
	"github.com/tenon-gateway/tenon/runtime/internal/cluster"
	. "github.com/tenon-gateway/tenon/runtime/internal/integration/harness"
	"github.com/tenon-gateway/tenon/storage"
)

// noise returns bytes that do not compress.
func noise(size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data) // it cannot fail
	return data
}

// tenantOf signs up a tenant that g serves, through another member.
func tenantOf(g *Gateway, through *Gateway) *Tenant {
	g.T.Helper()
	return through.LogIn(keyOf(g))
}

// keyOf returns the keys of a root tenant that g would serve.
func keyOf(g *Gateway) (key *keyfile.Tenant) {
	g.T.Helper()
	Eventually(g.T, "a key falls to the member", func() bool {
		key = keyfile.NewTenant()
		return g.Owns(&Tenant{ID: key.DID().Tenant()})
	})
	return key
}

// refusesToOpen asserts that a member does not start.
func refusesToOpen(t *testing.T, c runtime.Config, words string) {
	t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), Patience)
	defer cancel()
	c.DataDir = t.TempDir()
	g, err := runtime.OpenContext(ctx, c)
	if err == nil {
		_ = g.Close()
	}
	if err == nil || !strings.Contains(err.Error(), words) {
		t.Fatalf("got %v, want an error with %q", err, words)
	}
}

func anotherSigningKey(t *testing.T, c runtime.Config) runtime.Config {
	c.SigningKeyFile = filepath.Join(t.TempDir(), "other.key")
	Check(t, keyfile.WriteHybrid(c.SigningKeyFile, hybrid.GenerateKey()))
	return c
}

// TestAClusterActsAsOneGateway runs its parts in turn, since a cluster takes seconds to start.
func TestAClusterActsAsOneGateway(t *testing.T) {
	t.Parallel()
	members := StartCluster(t, 3, PurgeAtOnce)
	for _, part := range []struct {
		name string
		run  func(*testing.T, []*Gateway)
	}{
		{"calls", anyMemberCalls}, {"bodies", forwardingKeepsKeysAndBodies}, {"isolation", forwardingKeepsTenantsApart},
		{"sockets", anyMemberOpensSockets}, {"devices", anyMemberServesDevices}, {"operator", anyMemberServesTheOperator},
		{"tokens", tokensHoldEverywhereAtOnce}, {"sign-up", aSignUpHappensOnce}, {"purge", aPurgedDIDJoinsAnotherTree},
		{"strangers", strangersCannotJoin}, {"log-in codes", aLoginCodeWorksOnceAtAnyMember},
	} {
		t.Run(part.name, func(t *testing.T) {
			var views []*Gateway
			for _, g := range members {
				views = append(views, g.Within(t))
			}
			part.run(t, views)
		})
	}
}

func anyMemberCalls(t *testing.T, members []*Gateway) {
	a := tenantOf(members[0], members[1]).WithProbe()
	for i, g := range members {
		Equal(t, "count", a.At(g).Run("n", Step{"count"}).Last().N, int64(i+1))
	}
	for _, g := range members {
		r := a.At(g).Do("POST", "/nodes/n/tools/run", Script(Step{"count"}), "Idempotency-Key", "once")
		Equal(t, "count of a retry", r.Last().N, 4)
		Equal(t, "request IDs", len(r.Header.Values("X-Request-Id")), 1)
		Equal(t, "MCP's tools", a.At(g).MCPNames("/mcp"), a.At(members[0]).MCPNames("/mcp"))
		a.At(g).PostMCP("/mcp", RPC("tools/list", nil), "Origin", g.URL()).OK()
		Equal(t, "a foreign origin is let in", a.At(g).PostMCP("/mcp", RPC("tools/list", nil), "Origin", "https://example.com").Status == http.StatusOK, false)
	}
	Equal(t, "an MCP call fails", a.CallMCP("/mcp", "run", `{"_node":"n","steps":[["count"]]}`).IsError, false)
	Equal(t, "count after it", a.CountAt("n"), 5)
	a.Run("n", Step{"end", 1, "not today"}).Fails(fault.ToolFailed, "not today")
	a.Audit("invocation")
}

func forwardingKeepsKeysAndBodies(t *testing.T, members []*Gateway) {
	far := tenantOf(members[0], members[1])
	near := far.At(members[0])
	for _, key := range []string{"a//b", "a/b", "../x", "x", "%2e", "%252e", "a%20b%3Fc", "end/"} {
		far.Do("PUT", "/kv/"+key, "at "+key).Want(http.StatusNoContent)
		Equal(t, key, near.Do("GET", "/kv/"+key, nil).OK().Text(), "at "+key)
		Equal(t, key+", forwarded", far.Do("GET", "/kv/"+key, nil).OK().Text(), "at "+key)
	}
	for _, query := range []string{"", "?prefix=a%20&limit=1", "?limit=2&after=a%2F%2Fb"} {
		Equal(t, "listing"+query, far.Do("GET", "/kv"+query, nil).OK().Text(), near.Do("GET", "/kv"+query, nil).OK().Text())
	}

	large := noise(2 << 20) // twice the most that NATS carries in a message
	var packed bytes.Buffer
	zipper := gzip.NewWriter(&packed)
	_, _ = zipper.Write(large) // a buffer takes everything
	Check(t, zipper.Close())
	far.Do("PUT", "/kv/whole", large).Want(http.StatusNoContent)
	far.Do("PUT", "/kv/chunked", bytes.NewReader(large)).Want(http.StatusNoContent)
	far.Do("PUT", "/kv/packed", packed.Bytes(), "Content-Encoding", "gzip").Want(http.StatusNoContent)
	for _, key := range []string{"whole", "chunked", "packed"} {
		Equal(t, key+" is intact", bytes.Equal(far.At(members[2]).Do("GET", "/kv/"+key, nil).OK().Body, large), true)
	}
	far.Do("PUT", "/kv/empty", nil).Want(http.StatusNoContent)
	Equal(t, "an empty value", far.Do("GET", "/kv/empty", nil).OK().Text(), "")
	far.Do("PUT", "/kv/over", append(large, 0)).Fails(fault.TooLarge)

	head := far.Do("HEAD", "/kv/whole", nil).OK()
	Equal(t, "length in HEAD", head.Header.Get("Content-Length"), fmt.Sprint(len(large)))
	Equal(t, "policy in HEAD", head.Header.Get("Content-Security-Policy"), "sandbox")
	far.Do("HEAD", "/kv/none", nil).Want(http.StatusNotFound)
	far.Do("PUT", "/objects/dir/o", "0123456789").Want(http.StatusNoContent)
	Equal(t, "a range", far.Do("GET", "/objects/dir/o", nil, "Range", "bytes=2-4").Want(http.StatusPartialContent).Text(), "234")
}

func forwardingKeepsTenantsApart(t *testing.T, members []*Gateway) {
	a, beside, elsewhere := tenantOf(members[0], members[1]), tenantOf(members[0], members[1]), tenantOf(members[2], members[1])
	a.Do("PUT", "/kv/k", "a's").Want(http.StatusNoContent)
	for _, g := range members {
		for _, other := range []*Tenant{beside.At(g), elsewhere.At(g)} {
			other.Do("GET", "/kv/k", nil).Fails(fault.NotFound)
			refusal := other.DoAt(a.ID.String(), "GET", "/kv/k", nil)
			Equal(t, "the refusal "+refusal.Text(), refusal.Status, http.StatusForbidden)
		}
		g.Do("GET", "/v1/tenants/"+a.ID.String()+"/kv/k", nil, "Tenon-Hops", "1").Fails(fault.Unauthenticated)
		a.At(g).Do("GET", "/kv/k", nil, "Tenon-Hops", "99").OK()
		g.Do("GET", "/cluster", nil, "Tenon-Hops", "1").Fails(fault.NotFound)
		g.Do("POST", InitPath, g.Answer(a.Key), "Tenon-Client", "192.0.2.1").OK()
	}
	sources := map[any]int{}
	for _, row := range a.Audit("admin") {
		if _, rest, found := strings.Cut(row.PayloadJSON, `"source_ip_hash":"`); found {
			hash, _, _ := strings.Cut(rest, `"`)
			sources[hash]++
		}
	}
	Equal(t, "addresses that log-ins came from", len(sources), 1)
}

func anyMemberOpensSockets(t *testing.T, members []*Gateway) {
	a := tenantOf(members[0], members[1]).WithProbe()
	var visitors []*Visitor
	for _, g := range members {
		visitors = append(visitors, a.At(g).Visit("n"))
	}
	long := strings.Repeat("x", 40<<10) // several frames of a tunnel
	visitors[2].Tell(SendAll("", long))
	for _, v := range visitors {
		v.Hears(long)
		Check(t, v.Close())
	}
	members[0].AwaitSockets(0)
	a.Mint("tools:read").Refused("/nodes/n/socket").Fails(fault.ScopeDenied)
}

func anyMemberServesDevices(t *testing.T, members []*Gateway) {
	a, key := tenantOf(members[0], members[1]), hybrid.GenerateKey()
	ticket := a.EnrollToken()
	OnlyOneSucceeds(t, func(i int) *Reply {
		return members[i%3].Do("POST", "/v1/devices/enroll", DeviceEnrollment(ticket, key))
	})
	d := a.NewDevice()
	assertion := d.Assertion()
	OnlyOneSucceeds(t, func(i int) *Reply {
		return (&Device{Owner: a.At(members[i%3]), Key: d.Key, Node: d.Node}).Present(assertion)
	})

	link := d.Connect()
	a.At(members[2]).Do("PATCH", d.Path("/shadow"), Object{"desired": Object{"on": true}}).OK()
	Equal(t, "what the device is told", string(link.Next("shadow").Shadow.Desired), `{"on":true}`)
	Equal(t, "the device is online", d.Presence().Online, true)
	a.At(members[2]).Do("DELETE", "/devices/"+d.Node, nil).Want(http.StatusNoContent)
	link.Closes(actors.ClosePolicy, "")
}

func anyMemberServesTheOperator(t *testing.T, members []*Gateway) {
	a := tenantOf(members[0], members[1])
	a.Manage("POST", "/suspend", nil).Want(http.StatusNoContent)
	for _, g := range members {
		a.At(g).ExpectStatus("suspended")
		Equal(t, "the tenant is listed", strings.Contains(g.OverSocket("GET", "/tenants?limit=1000", nil).OK().Text(), a.ID.String()), true)
		Equal(t, "the default tenant", g.DefaultTenant().ID, members[0].DefaultTenant().ID)
	}
	a.At(members[2]).Manage("POST", "/resume", nil).Want(http.StatusNoContent)
	a.ExpectStatus("active")
}

func tokensHoldEverywhereAtOnce(t *testing.T, members []*Gateway) {
	for i, through := range members {
		a := through.SignUp()
		for _, g := range members {
			a.At(g).Do("GET", "", nil).OK()
		}
		child := a.At(members[(i+1)%3]).Enrol(false)
		minted := child.Mint("tenants:read")
		for _, g := range members {
			minted.At(g).Do("GET", "", nil).OK()
			a.At(g).WantSubtree("", a, child)
		}
		child.Revoke(minted.JTI())
		for _, g := range members {
			minted.At(g).Do("GET", "", nil).Fails(fault.Unauthenticated, "revoked")
		}
		const keys = "/.well-known/jwks.json"
		Equal(t, "keys", through.Do("GET", keys, nil).OK().Text(), members[0].Do("GET", keys, nil).OK().Text())
	}
}

func aSignUpHappensOnce(t *testing.T, members []*Gateway) {
	answer := members[0].Answer(keyfile.NewTenant())
	OnlyOneSucceeds(t, func(i int) *Reply { return members[i%3].Do("POST", InitPath, answer) })

	parents := []*Tenant{tenantOf(members[0], members[0]), tenantOf(members[1], members[1]), tenantOf(members[2], members[2])}
	for range 3 {
		key := keyfile.NewTenant()
		var answers []Object
		for _, p := range parents {
			answers = append(answers, p.G.Accepting(p.Invitation().Invite, key, false))
		}
		replies, accepted, adopted := Async(3, func(i int) *Reply { return members[i].Do("POST", InitPath, answers[i]) }), 0, 0
		for range parents {
			if r := <-replies; r.Status == http.StatusOK {
				accepted++
			} else {
				r.Fails(fault.Conflict)
			}
		}
		for _, p := range parents {
			adopted += strings.Count(p.Do("GET", "/subtree", nil).OK().Text(), `"tenant_id":"`+key.DID().Tenant().String())
		}
		Equal(t, "sign-ups accepted, and trees that have the tenant", [2]int{accepted, adopted}, [2]int{1, 1})
	}
}

func aPurgedDIDJoinsAnotherTree(t *testing.T, members []*Gateway) {
	old, parent := tenantOf(members[0], members[2]), tenantOf(members[1], members[2])
	for _, g := range members { // which has each of them note where it is served
		old.At(g).Do("PUT", "/kv/k", "old").Want(http.StatusNoContent)
	}
	old.Manage("DELETE", "", nil).Want(http.StatusNoContent)
	old.At(members[0]).AwaitPurge()
	var session struct{ Token string }
	members[2].PresentInvite(old.Key, parent.Invitation().Invite).Into(&session)
	again := old.Bearing(session.Token)
	for _, g := range members {
		again.At(g).Do("GET", "/kv/k", nil).Fails(fault.NotFound)
		again.At(g).Do("PUT", "/kv/new", "1").Want(http.StatusNoContent)
		old.At(g).Do("GET", "/kv/new", nil).Fails(fault.Unauthenticated)
	}
	parent.WantSubtree("", parent, again)
}

func strangersCannotJoin(t *testing.T, members []*Gateway) {
	c, place := members[0].Config.Config, *members[0].Config.Cluster
	c.Cluster, place.Listen = &place, FreeAddresses(t, 1)[0]
	refusesToOpen(t, anotherSigningKey(t, c), "different signing key")
	place.SecretFile = filepath.Join(t.TempDir(), "secret")
	Check(t, os.WriteFile(place.SecretFile, []byte("another secret"), 0o600))
	refusesToOpen(t, c, "different secret")
	c.SigningKeyFile = ""
	refusesToOpen(t, c, "needs --signing-key")
}

func TestAnEmptyMemberCatchesUpFromASnapshot(t *testing.T) {
	t.Parallel()
	members := StartCluster(t, 3, Limit("cluster-snapshot-after", "256KiB"))
	replaced := members[2]
	a := tenantOf(replaced, members[0]).WithProbe()
	large := noise(2 << 20)
	a.Do("PUT", "/kv/large", large).Want(http.StatusNoContent)
	a.Do("PUT", "/kv/gone", "1").Want(http.StatusNoContent)
	a.Do("DELETE", "/kv/gone", nil).Want(http.StatusNoContent)
	for i := range 4 {
		a.Do("PUT", fmt.Sprint("/objects/", i), noise(16<<20)).Want(http.StatusNoContent)
	}
	a.OnEvery("alarm", Step{"count"})
	Equal(t, "count", a.Run("n", Step{"count"}).Last().N, 1)
	Eventually(t, "a snapshot has replaced the start of the log", func() bool {
		log, err := members[0].Member.JetStream().Stream(t.Context(), fmt.Sprintf("tenon-%02d", storage.ShardOfTree(a.ID)))
		return err == nil && log.CachedInfo().State.FirstSeq > 1
	})

	// Its shard moves, and takes an alarm along.
	v := a.Visit("n")
	a.Run("bell", Step{"alarm_set", time.Now().Add(time.Second).UnixMilli()}).OK()
	replaced.Stop()
	v.IsClosed(actors.CloseGoingAway, "")
	Eventually(t, "the alarm has rung at the next owner", func() bool {
		return a.Do("GET", "/nodes/bell/state/probe/count", nil).Status == http.StatusOK
	})
	Eventually(t, "a call succeeds", func() bool {
		return a.Do("POST", "/nodes/n/tools/run", Script(Step{"count"}), "Idempotency-Key", "second").Status == http.StatusOK
	})

	replaced.Config.DataDir = t.TempDir()
	OpenMembers(replaced)
	Eventually(t, "the new member is called ready", func() bool {
		return replaced.Member.Ready() == nil || slices.ContainsFunc(members[0].Member.Status().Members, func(m cluster.MemberStatus) bool {
			return m.Name == replaced.Config.Cluster.Listen && m.State == "ready"
		})
	})
	Equal(t, "its replica has the objects by then", objectBytes(replaced) >= 64<<20, true)
	AwaitBalance(members...)
	for _, g := range members {
		at, err := g.Member.Pin(t.Context()) // which brings its copy up to date
		Check(t, err)
		at.Close()
		var stored int
		_, err = g.Engine.Store.Replica().Scan(t.Context(), storage.ShardOfTree(a.ID), "none", func(page []storage.Write) error {
			for _, w := range page {
				if strings.HasSuffix(w.Key, ":gone") {
					return fmt.Errorf("%s is back", w.Key)
				} else if bytes.Contains(w.Value, large) {
					stored++
				}
			}
			return nil
		})
		Check(t, err)
		Equal(t, "large values in the copy", stored, 1)
	}
	a = a.At(replaced)
	Equal(t, "count after the moves", a.Run("n", Step{"count"}).Last().N, 3)
	Equal(t, "rings", a.CountAt("bell"), 1)
	a.Audit("invocation")
	Equal(t, "the default tenant", replaced.DefaultTenant().ID, members[0].DefaultTenant().ID)
	StopMembers(members...) // before the new directory is removed
}

// objectBytes returns the size on disk of a member's replica of the objects.
func objectBytes(g *Gateway) (size int64) {
	blocks, _ := filepath.Glob(filepath.Join(g.Config.DataDir, "cluster/nats/jetstream/*/streams/tenon-objects/msgs/*.blk"))
	for _, block := range blocks {
		if info, err := os.Stat(block); err == nil {
			size += info.Size()
		}
	}
	return size
}

// startNATS runs a NATS cluster that wants a password, and returns its URLs.
func startNATS(t *testing.T) string {
	addresses := FreeAddresses(t, 3)
	var urls []string
	for i, address := range addresses {
		options := &server.Options{ServerName: fmt.Sprint("n", i), Host: "127.0.0.1", Port: server.RANDOM_PORT, Username: "tenon", Password: "password",
			JetStream: true, StoreDir: t.TempDir(), SyncAlways: true, NoSigs: true, NoLog: true,
			Cluster: server.ClusterOpts{Name: "theirs", Host: "127.0.0.1", PoolSize: -1}}
		_, err := fmt.Sscanf(address, "127.0.0.1:%d", &options.Cluster.Port)
		Check(t, err)
		for _, peer := range addresses {
			options.Routes = append(options.Routes, &url.URL{Scheme: "nats-route", Host: peer})
		}
		s, err := server.NewServer(options)
		Check(t, err)
		s.Start()
		t.Cleanup(func() {
			s.Shutdown()
			s.WaitForShutdown()
		})
		Equal(t, "NATS is ready", s.ReadyForConnections(Patience), true)
		urls = append(urls, "nats://tenon:password@"+s.Addr().String())
	}
	return strings.Join(urls, ",")
}

func TestMembersShareAnExistingNATSCluster(t *testing.T) {
	t.Parallel()
	urls := startNATS(t)
	members := StartCluster(t, 2, func(c *Config) { c.Cluster = &runtime.ClusterConfig{NATSURL: urls} })
	refusesToOpen(t, anotherSigningKey(t, members[0].Config.Config), "--signing-key is not the key")
	wrong := members[0].Config.Config
	wrong.Cluster = &runtime.ClusterConfig{NATSURL: strings.ReplaceAll(urls, "password", "wrong")}
	refusesToOpen(t, wrong, "cannot connect to NATS")
	members[0].OverSocket("POST", "/cluster/members/any/remove", nil).Fails(fault.Conflict, "--nats-url")
	otherSettingsCannotJoin(t, members[0].Config.Config)

	a := tenantOf(members[0], members[1]).WithProbe()
	Equal(t, "count", a.Run("n", Step{"count"}, Step{"alarm_set", FarFuture}).Results()[0].N, 1)
	members[0].Stop()
	Equal(t, "count at the next owner", a.Run("n", Step{"count"}).Last().N, 2)
	Equal(t, "the alarm there", a.Run("n", Step{"alarm_get"}).Last().N, FarFuture)
	a.Audit("invocation")

	// An owner whose renewals are refused stops reading, on open sockets too, until they pass again.
	v, js := a.Visit("n"), members[1].Member.JetStream()
	leases, err := js.Stream(t.Context(), "KV_tenon-leases")
	Check(t, err)
	limitRenewals := func(size int32) {
		config := leases.CachedInfo().Config
		config.MaxMsgSize = size
		_, err := js.UpdateStream(t.Context(), config)
		Check(t, err)
	}
	limitRenewals(1)
	Eventually(t, "the lease has run out", func() bool { return members[1].Member.Err() != nil })
	a.Do("GET", "/kv", nil).Fails(fault.Unavailable, "majority")
	v.Tell(Step{"reply"})
	v.IsClosed(actors.CloseTryLater, "majority")
	limitRenewals(-1)
	Eventually(t, "the member serves again", func() bool { return a.Do("GET", "/kv", nil).Status == http.StatusOK })
}

func aLoginCodeWorksOnceAtAnyMember(_ *testing.T, members []*Gateway) {
	a := members[0].SignUp()
	for _, first := range members {
		code := a.LoginCode()
		a.At(first).ByCode(code).Do("GET", "", nil).OK()
		for _, g := range members {
			g.Redeem(code).Fails(fault.Unauthenticated, "has been used")
		}
	}
}
