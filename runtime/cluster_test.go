package runtime_test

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
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/tenon-gateway/tenon/actors"
	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/hybrid"
	"github.com/tenon-gateway/tenon/internal/keyfile"
	"github.com/tenon-gateway/tenon/runtime"
	"github.com/tenon-gateway/tenon/storage"
)

// noise returns bytes that do not compress.
func noise(size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data) // it cannot fail
	return data
}

// tenantOf signs up a tenant that g serves, through another member.
func (g *gateway) tenantOf(through *gateway) *tenant {
	g.t.Helper()
	return through.logIn(g.keyOf())
}

// keyOf returns the keys of a root tenant that g would serve.
func (g *gateway) keyOf() (key *keyfile.Tenant) {
	g.t.Helper()
	eventually(g.t, "a key falls to the member", func() bool {
		key = keyfile.NewTenant()
		return g.owns(&tenant{id: key.DID().Tenant()})
	})
	return key
}

// refusesToOpen asserts that a member does not start.
func refusesToOpen(t *testing.T, c runtime.Config, words string) {
	t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), patience)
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
	check(t, keyfile.WriteHybrid(c.SigningKeyFile, hybrid.GenerateKey()))
	return c
}

// TestAClusterActsAsOneGateway runs its parts in turn, since a cluster takes seconds to start.
func TestAClusterActsAsOneGateway(t *testing.T) {
	t.Parallel()
	members := startCluster(t, 3, purgeAtOnce)
	for _, part := range []struct {
		name string
		run  func(*testing.T, []*gateway)
	}{
		{"calls", anyMemberCalls}, {"bodies", forwardingKeepsKeysAndBodies}, {"isolation", forwardingKeepsTenantsApart},
		{"sockets", anyMemberOpensSockets}, {"devices", anyMemberServesDevices}, {"operator", anyMemberServesTheOperator},
		{"tokens", tokensHoldEverywhereAtOnce}, {"sign-up", aSignUpHappensOnce}, {"purge", aPurgedDIDJoinsAnotherTree},
		{"strangers", strangersCannotJoin}, {"log-in codes", aLoginCodeWorksOnceAtAnyMember},
	} {
		t.Run(part.name, func(t *testing.T) {
			var views []*gateway
			for _, g := range members {
				views = append(views, &gateway{Gateway: g.Gateway, t: t, config: g.config, client: g.client})
			}
			part.run(t, views)
		})
	}
}

func anyMemberCalls(t *testing.T, members []*gateway) {
	a := members[0].tenantOf(members[1]).withProbe()
	for i, g := range members {
		equal(t, "count", a.at(g).run("n", step{"count"}).last().n, int64(i+1))
	}
	for _, g := range members {
		r := a.at(g).do("POST", "/nodes/n/tools/run", script(step{"count"}), "Idempotency-Key", "once")
		equal(t, "count of a retry", r.last().n, 4)
		equal(t, "request IDs", len(r.header.Values("X-Request-Id")), 1)
		equal(t, "MCP's tools", a.at(g).mcpNames("/mcp"), a.at(members[0]).mcpNames("/mcp"))
		a.at(g).postMCP("/mcp", rpc("tools/list", nil), "Origin", g.URL()).ok()
		equal(t, "a foreign origin is let in", a.at(g).postMCP("/mcp", rpc("tools/list", nil), "Origin", "https://example.com").status == http.StatusOK, false)
	}
	equal(t, "an MCP call fails", a.callMCP("/mcp", "run", `{"_node":"n","steps":[["count"]]}`).IsError, false)
	equal(t, "count after it", a.countAt("n"), 5)
	a.run("n", step{"end", 1, "not today"}).fails(fault.ToolFailed, "not today")
	a.audit("invocation")
}

func forwardingKeepsKeysAndBodies(t *testing.T, members []*gateway) {
	far := members[0].tenantOf(members[1])
	near := far.at(members[0])
	for _, key := range []string{"a//b", "a/b", "../x", "x", "%2e", "%252e", "a%20b%3Fc", "end/"} {
		far.do("PUT", "/kv/"+key, "at "+key).want(http.StatusNoContent)
		equal(t, key, near.do("GET", "/kv/"+key, nil).ok().text(), "at "+key)
		equal(t, key+", forwarded", far.do("GET", "/kv/"+key, nil).ok().text(), "at "+key)
	}
	for _, query := range []string{"", "?prefix=a%20&limit=1", "?limit=2&after=a%2F%2Fb"} {
		equal(t, "listing"+query, far.do("GET", "/kv"+query, nil).ok().text(), near.do("GET", "/kv"+query, nil).ok().text())
	}

	large := noise(2 << 20) // twice the most that NATS carries in a message
	var packed bytes.Buffer
	zipper := gzip.NewWriter(&packed)
	_, _ = zipper.Write(large) // a buffer takes everything
	check(t, zipper.Close())
	far.do("PUT", "/kv/whole", large).want(http.StatusNoContent)
	far.do("PUT", "/kv/chunked", bytes.NewReader(large)).want(http.StatusNoContent)
	far.do("PUT", "/kv/packed", packed.Bytes(), "Content-Encoding", "gzip").want(http.StatusNoContent)
	for _, key := range []string{"whole", "chunked", "packed"} {
		equal(t, key+" is intact", bytes.Equal(far.at(members[2]).do("GET", "/kv/"+key, nil).ok().body, large), true)
	}
	far.do("PUT", "/kv/empty", nil).want(http.StatusNoContent)
	equal(t, "an empty value", far.do("GET", "/kv/empty", nil).ok().text(), "")
	far.do("PUT", "/kv/over", append(large, 0)).fails(fault.TooLarge)

	head := far.do("HEAD", "/kv/whole", nil).ok()
	equal(t, "length in HEAD", head.header.Get("Content-Length"), fmt.Sprint(len(large)))
	equal(t, "policy in HEAD", head.header.Get("Content-Security-Policy"), "sandbox")
	far.do("HEAD", "/kv/none", nil).want(http.StatusNotFound)
	far.do("PUT", "/objects/dir/o", "0123456789").want(http.StatusNoContent)
	equal(t, "a range", far.do("GET", "/objects/dir/o", nil, "Range", "bytes=2-4").want(http.StatusPartialContent).text(), "234")
}

func forwardingKeepsTenantsApart(t *testing.T, members []*gateway) {
	a, beside, elsewhere := members[0].tenantOf(members[1]), members[0].tenantOf(members[1]), members[2].tenantOf(members[1])
	a.do("PUT", "/kv/k", "a's").want(http.StatusNoContent)
	for _, g := range members {
		for _, other := range []*tenant{beside.at(g), elsewhere.at(g)} {
			other.do("GET", "/kv/k", nil).fails(fault.NotFound)
			refusal := other.doAt(a.id.String(), "GET", "/kv/k", nil)
			equal(t, "the refusal "+refusal.text(), refusal.status, http.StatusForbidden)
		}
		g.do("GET", "/v1/tenants/"+a.id.String()+"/kv/k", nil, "Tenon-Hops", "1").fails(fault.Unauthenticated)
		a.at(g).do("GET", "/kv/k", nil, "Tenon-Hops", "99").ok()
		g.do("GET", "/cluster", nil, "Tenon-Hops", "1").fails(fault.NotFound)
		g.do("POST", initPath, g.answer(a.key), "Tenon-Client", "192.0.2.1").ok()
	}
	sources := map[any]int{}
	for _, row := range a.audit("admin") {
		if _, rest, found := strings.Cut(row.PayloadJSON, `"source_ip_hash":"`); found {
			hash, _, _ := strings.Cut(rest, `"`)
			sources[hash]++
		}
	}
	equal(t, "addresses that log-ins came from", len(sources), 1)
}

func anyMemberOpensSockets(t *testing.T, members []*gateway) {
	a := members[0].tenantOf(members[1]).withProbe()
	var visitors []*visitor
	for _, g := range members {
		visitors = append(visitors, a.at(g).visit("n"))
	}
	long := strings.Repeat("x", 40<<10) // several frames of a tunnel
	visitors[2].tell(sendAll("", long))
	for _, v := range visitors {
		v.hears(long)
		check(t, v.Close())
	}
	members[0].awaitSockets(0)
	a.mint("tools:read").refused("/nodes/n/socket").fails(fault.ScopeDenied)
}

func anyMemberServesDevices(t *testing.T, members []*gateway) {
	a, key := members[0].tenantOf(members[1]), hybrid.GenerateKey()
	ticket := a.enrollToken()
	onlyOneSucceeds(t, func(i int) *reply {
		return members[i%3].do("POST", "/v1/devices/enroll", deviceEnrollment(ticket, key))
	})
	d := a.newDevice()
	assertion := d.assertion()
	onlyOneSucceeds(t, func(i int) *reply { return (&testDevice{a.at(members[i%3]), d.key, d.node}).present(assertion) })

	link := d.connect()
	a.at(members[2]).do("PATCH", d.path("/shadow"), object{"desired": object{"on": true}}).ok()
	equal(t, "what the device is told", string(link.next("shadow").Shadow.Desired), `{"on":true}`)
	equal(t, "the device is online", d.presence().Online, true)
	a.at(members[2]).do("DELETE", "/devices/"+d.node, nil).want(http.StatusNoContent)
	link.closes(actors.ClosePolicy, "")
}

func anyMemberServesTheOperator(t *testing.T, members []*gateway) {
	a := members[0].tenantOf(members[1])
	a.manage("POST", "/suspend", nil).want(http.StatusNoContent)
	for _, g := range members {
		a.at(g).expectStatus("suspended")
		equal(t, "the tenant is listed", strings.Contains(g.overSocket("GET", "/tenants?limit=1000", nil).ok().text(), a.id.String()), true)
		equal(t, "the default tenant", g.defaultTenant().id, members[0].defaultTenant().id)
	}
	a.at(members[2]).manage("POST", "/resume", nil).want(http.StatusNoContent)
	a.expectStatus("active")
}

func tokensHoldEverywhereAtOnce(t *testing.T, members []*gateway) {
	for i, through := range members {
		a := through.signUp()
		for _, g := range members {
			a.at(g).do("GET", "", nil).ok()
		}
		child := a.at(members[(i+1)%3]).enrol(false)
		minted := child.mint("tenants:read")
		for _, g := range members {
			minted.at(g).do("GET", "", nil).ok()
			a.at(g).wantSubtree("", a, child)
		}
		child.revoke(minted.jti())
		for _, g := range members {
			minted.at(g).do("GET", "", nil).fails(fault.Unauthenticated, "revoked")
		}
		const keys = "/.well-known/jwks.json"
		equal(t, "keys", through.do("GET", keys, nil).ok().text(), members[0].do("GET", keys, nil).ok().text())
	}
}

func aSignUpHappensOnce(t *testing.T, members []*gateway) {
	answer := members[0].answer(keyfile.NewTenant())
	onlyOneSucceeds(t, func(i int) *reply { return members[i%3].do("POST", initPath, answer) })

	parents := []*tenant{members[0].tenantOf(members[0]), members[1].tenantOf(members[1]), members[2].tenantOf(members[2])}
	for range 3 {
		key := keyfile.NewTenant()
		var answers []object
		for _, p := range parents {
			answers = append(answers, p.g.accepting(p.invitation().Invite, key, false))
		}
		replies, accepted, adopted := async(3, func(i int) *reply { return members[i].do("POST", initPath, answers[i]) }), 0, 0
		for range parents {
			if r := <-replies; r.status == http.StatusOK {
				accepted++
			} else {
				r.fails(fault.Conflict)
			}
		}
		for _, p := range parents {
			adopted += strings.Count(p.do("GET", "/subtree", nil).ok().text(), `"tenant_id":"`+key.DID().Tenant().String())
		}
		equal(t, "sign-ups accepted, and trees that have the tenant", [2]int{accepted, adopted}, [2]int{1, 1})
	}
}

func aPurgedDIDJoinsAnotherTree(t *testing.T, members []*gateway) {
	old, parent := members[0].tenantOf(members[2]), members[1].tenantOf(members[2])
	for _, g := range members { // which has each of them note where it is served
		old.at(g).do("PUT", "/kv/k", "old").want(http.StatusNoContent)
	}
	old.manage("DELETE", "", nil).want(http.StatusNoContent)
	old.at(members[0]).awaitPurge()
	var session struct{ Token string }
	members[2].presentInvite(old.key, parent.freshInvite()).into(&session)
	again := old.bearing(session.Token)
	for _, g := range members {
		again.at(g).do("GET", "/kv/k", nil).fails(fault.NotFound)
		again.at(g).do("PUT", "/kv/new", "1").want(http.StatusNoContent)
		old.at(g).do("GET", "/kv/new", nil).fails(fault.Unauthenticated)
	}
	parent.wantSubtree("", parent, again)
}

func strangersCannotJoin(t *testing.T, members []*gateway) {
	c, place := members[0].config, *members[0].config.Cluster
	c.Cluster, place.Listen = &place, freeAddresses(t, 1)[0]
	refusesToOpen(t, anotherSigningKey(t, c), "different signing key")
	place.SecretFile = filepath.Join(t.TempDir(), "secret")
	check(t, os.WriteFile(place.SecretFile, []byte("another secret"), 0o600))
	refusesToOpen(t, c, "different secret")
	c.SigningKeyFile = ""
	refusesToOpen(t, c, "needs --signing-key")
}

func TestAnEmptyMemberCatchesUpFromASnapshot(t *testing.T) {
	t.Parallel()
	members := startCluster(t, 3, limit("cluster-snapshot-after", "256KiB"))
	replaced := members[2]
	a := replaced.tenantOf(members[0]).withProbe()
	large := noise(2 << 20)
	a.do("PUT", "/kv/large", large).want(http.StatusNoContent)
	a.do("PUT", "/kv/gone", "1").want(http.StatusNoContent)
	a.do("DELETE", "/kv/gone", nil).want(http.StatusNoContent)
	a.onEvery("alarm", step{"count"})
	equal(t, "count", a.run("n", step{"count"}).last().n, 1)
	eventually(t, "a snapshot has replaced the start of the log", func() bool {
		log, err := members[0].Member().JetStream().Stream(t.Context(), fmt.Sprintf("tenon-%02d", storage.ShardOfTree(a.id)))
		return err == nil && log.CachedInfo().State.FirstSeq > 1
	})

	// Its shard moves, and takes an alarm along.
	v := a.visit("n")
	a.run("bell", step{"alarm_set", time.Now().Add(time.Second).UnixMilli()}).ok()
	replaced.stop()
	v.isClosed(actors.CloseGoingAway, "")
	eventually(t, "the alarm has rung at the next owner", func() bool {
		return a.do("GET", "/nodes/bell/state/probe/count", nil).status == http.StatusOK
	})
	eventually(t, "a call succeeds", func() bool {
		return a.do("POST", "/nodes/n/tools/run", script(step{"count"}), "Idempotency-Key", "second").status == http.StatusOK
	})

	replaced.config.DataDir = t.TempDir()
	openMembers(replaced)
	awaitBalance(members...)
	for _, g := range members {
		check(t, g.Member().SyncAll(t.Context()))
		var stored int
		_, err := g.Engine().Store.Replica().Scan(t.Context(), storage.ShardOfTree(a.id), "none", func(page []storage.Write) error {
			for _, w := range page {
				if strings.HasSuffix(w.Key, ":gone") {
					return fmt.Errorf("%s is back", w.Key)
				} else if bytes.Contains(w.Value, large) {
					stored++
				}
			}
			return nil
		})
		check(t, err)
		equal(t, "large values in the copy", stored, 1)
	}
	a = a.at(replaced)
	equal(t, "count after the moves", a.run("n", step{"count"}).last().n, 3)
	equal(t, "rings", a.countAt("bell"), 1)
	a.audit("invocation")
	equal(t, "the default tenant", replaced.defaultTenant().id, members[0].defaultTenant().id)
	stopMembers(members...) // before the new directory is removed
}

// startNATS runs a NATS cluster that wants a password, and returns its URLs.
func startNATS(t *testing.T) string {
	addresses := freeAddresses(t, 3)
	var urls []string
	for i, address := range addresses {
		options := &server.Options{ServerName: fmt.Sprint("n", i), Host: "127.0.0.1", Port: server.RANDOM_PORT, Username: "tenon", Password: "password",
			JetStream: true, StoreDir: t.TempDir(), SyncAlways: true, NoSigs: true, NoLog: true,
			Cluster: server.ClusterOpts{Name: "theirs", Host: "127.0.0.1", PoolSize: -1}}
		_, err := fmt.Sscanf(address, "127.0.0.1:%d", &options.Cluster.Port)
		check(t, err)
		for _, peer := range addresses {
			options.Routes = append(options.Routes, &url.URL{Scheme: "nats-route", Host: peer})
		}
		s, err := server.NewServer(options)
		check(t, err)
		s.Start()
		t.Cleanup(func() {
			s.Shutdown()
			s.WaitForShutdown()
		})
		equal(t, "NATS is ready", s.ReadyForConnections(patience), true)
		urls = append(urls, "nats://tenon:password@"+s.Addr().String())
	}
	return strings.Join(urls, ",")
}

func TestMembersShareAnExistingNATSCluster(t *testing.T) {
	t.Parallel()
	urls := startNATS(t)
	members := startCluster(t, 2, func(c *runtime.Config) { c.Cluster = &runtime.ClusterConfig{NATSURL: urls} })
	refusesToOpen(t, anotherSigningKey(t, members[0].config), "--signing-key is not the key")
	wrong := members[0].config
	wrong.Cluster = &runtime.ClusterConfig{NATSURL: strings.ReplaceAll(urls, "password", "wrong")}
	refusesToOpen(t, wrong, "cannot connect to NATS")

	a := members[0].tenantOf(members[1]).withProbe()
	equal(t, "count", a.run("n", step{"count"}, step{"alarm_set", farFuture}).results()[0].n, 1)
	members[0].stop()
	equal(t, "count at the next owner", a.run("n", step{"count"}).last().n, 2)
	equal(t, "the alarm there", a.run("n", step{"alarm_get"}).last().n, farFuture)
	a.audit("invocation")

	// An owner whose renewals are refused stops reading, on open sockets too, until they pass again.
	v, js := a.visit("n"), members[1].Member().JetStream()
	leases, err := js.Stream(t.Context(), "KV_tenon-leases")
	check(t, err)
	limitRenewals := func(size int32) {
		config := leases.CachedInfo().Config
		config.MaxMsgSize = size
		_, err := js.UpdateStream(t.Context(), config)
		check(t, err)
	}
	limitRenewals(1)
	eventually(t, "the lease has run out", func() bool { return members[1].Member().Err() != nil })
	a.do("GET", "/kv", nil).fails(fault.Unavailable, "majority")
	v.tell(step{"reply"})
	v.isClosed(actors.CloseTryLater, "majority")
	limitRenewals(-1)
	eventually(t, "the member serves again", func() bool { return a.do("GET", "/kv", nil).status == http.StatusOK })
}
