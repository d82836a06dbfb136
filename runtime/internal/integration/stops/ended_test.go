package stops_test

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/hybrid"
	"github.com/tenon-gateway/tenon/internal/ledger"
	. "github.com/tenon-gateway/tenon/runtime/internal/integration/harness"
)

// ending is a way for a token to end. Its owner keeps one of its own.
type ending struct {
	owner, doomed *Tenant
	end           func()
	code          fault.Code
}

func mint(by, of *Tenant, more Object) *Tenant {
	prefix := "t:" + of.ID.String()
	more["sub"], more["scopes"] = "doomed", []string{prefix + ":tools:*", prefix + ":shadow:*"}
	var issued struct{ Token string }
	by.Do("POST", "/tokens", more).Into(&issued)
	return of.Bearing(issued.Token)
}

func revocation(t *testing.T, a *Tenant) ending {
	doomed := mint(a, a, Object{})
	return ending{a, doomed, func() {
		a.Do("DELETE", fmt.Sprint("/tokens/", ClaimsOf(t, doomed.Token)["jti"]), nil).Want(http.StatusNoContent)
	}, fault.Unauthenticated}
}

// eachEnding has prepare fill the tenant before its token is minted, since that may not last long.
func eachEnding(t *testing.T, prepare func(*Tenant), test func(*testing.T, ending)) {
	t.Parallel()
	for _, name := range []string{"revoked", "barrier", "expired"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			parent := Start(t, Limit("request-timeout", "5m")).SignUp()
			a := parent.Enrol(false).WithProbe()
			prepare(a)
			switch name {
			case "revoked":
				test(t, revocation(t, a))
			case "barrier":
				test(t, ending{a, mint(parent, a, Object{"context_tenant": a.ID}), func() { a.Do("PATCH", "", Object{"self_managed": true}).OK() }, fault.TenantDenied})
			default:
				doomed := mint(a, a, Object{"ttl_seconds": 4})
				test(t, ending{a, doomed, func() { time.Sleep(time.Until(time.Unix(int64(ClaimsOf(t, doomed.Token)["exp"].(float64)), 0))) }, fault.Unauthenticated})
			}
		})
	}
}

func nothing(*Tenant) {}

func awaitRequests(a *Tenant, n int64) {
	Eventually(a.G.T, "the requests are in", func() bool { return a.Inside().Account().Used(ledger.Requests) >= n*32<<10 })
}

func TestWhatWaitsInAMailboxDoesNotRunOnceItsTokenHasEnded(t *testing.T) {
	eachEnding(t, nothing, func(t *testing.T, e ending) {
		a := e.owner
		blocking := Async(1, func(int) *Reply { return a.Run("n", Step{"object_put", "started", ""}, Step{"await", "go"}) })
		a.AwaitObject("started")
		waiting := Async(3, func(i int) *Reply {
			switch i {
			case 0:
				return e.doomed.Call("n", "act", Script(Step{"object_put", "acted", ""}))
			case 1:
				return e.doomed.Do("PATCH", "/nodes/n/shadow", Object{"desired": Object{"open": true}})
			}
			return e.doomed.Do("GET", "/nodes/n/state/probe", nil)
		})
		awaitRequests(a, 4)
		e.end()
		a.Raise("go")
		(<-blocking).OK()
		for range 3 {
			(<-waiting).Fails(e.code)
		}
		a.Do("GET", "/objects/acted", nil).Fails(fault.NotFound)
		Equal(t, "the shadow's version", a.Do("GET", "/nodes/n/shadow", nil).AsShadow().Version, 0)
	})
}

func TestARunningCallIsStoppedAndItsWritesDropped(t *testing.T) {
	eachEnding(t, nothing, func(t *testing.T, e ending) {
		running := Async(2, func(i int) *Reply {
			if i == 0 {
				return e.doomed.Run("quiet", Step{"kv_put", InKV, "k", "v", 0}, Step{"spin", "never"})
			}
			return e.doomed.Run("loud", Step{"kv_put", InKV, "k", "v", 0}, Step{"object_put", "started", ""}, Step{"await", "never"})
		})
		e.owner.AwaitObject("started")
		awaitRequests(e.owner, 2)
		e.end()
		codes := map[fault.Code]int{}
		for range 2 {
			code, _ := (<-running).Failure()
			codes[code]++
		}
		want := map[fault.Code]int{e.code: 2}
		if e.code == fault.Unauthenticated { // which clients repeat, so a call that has acted gets another
			want = map[fault.Code]int{e.code: 1, fault.ScopeDenied: 1}
		}
		Equal(t, "the failures", fmt.Sprint(codes), fmt.Sprint(want))
		e.owner.Do("GET", "/kv/k", nil).Fails(fault.NotFound)
	})
}

func TestASlowBodyDoesNothingOnceItsTokenHasEnded(t *testing.T) {
	eachEnding(t, nothing, func(t *testing.T, e ending) {
		var wires []*Wire
		for _, target := range []string{"PUT /kv/k", "PUT /objects/o", "POST /nodes/n/tools/act", "PUT /secrets/s"} {
			method, path, _ := strings.Cut(target, " ")
			wires = append(wires, e.owner.G.Dial().Send("%s /v1/tenants/me%s HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer %s\r\n"+
				"Transfer-Encoding: chunked\r\n\r\n2\r\n{}\r\n", method, path, e.doomed.Token))
		}
		awaitRequests(e.owner, 4)
		e.end()
		for _, w := range wires {
			w.Send("0\r\n\r\n").Reply().Fails(e.code)
		}
		e.owner.Do("GET", "/kv/k", nil).Fails(fault.NotFound)
		e.owner.Do("GET", "/objects/o", nil).Fails(fault.NotFound)
		for _, row := range e.owner.Audit("safety") {
			t.Errorf("the safety log has a row %s", row.EventType)
		}
	})
}

func TestADownloadEndsWithItsToken(t *testing.T) {
	const size = 48 * MiB // more than the kernel's buffers hold
	eachEnding(t, func(a *Tenant) { a.Do("PUT", "/objects/o", make([]byte, size)).Want(http.StatusNoContent) }, func(t *testing.T, e ending) {
		w := e.owner.G.Dial().Send("GET /v1/tenants/me/objects/o HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer %s\r\n\r\n", e.doomed.Token)
		Eventually(t, "the download has begun", func() bool { return e.owner.Inside().Account().Used(ledger.Work) > 0 })
		e.end()
		Eventually(t, "it is cut off while it stalls", func() bool { return e.owner.Inside().Account().Used(ledger.Work) == 0 })
		if got := w.Reply(); got.Status != http.StatusOK || !errors.Is(got.Err, io.ErrUnexpectedEOF) {
			t.Errorf("status %d and %d bytes, then %v", got.Status, len(got.Body), got.Err)
		}
	})
}

func TestTheRestOfAnMCPBatchDoesNotRun(t *testing.T) {
	t.Parallel()
	e := revocation(t, Start(t).SignUp().WithProbe())
	batch := make([]Object, 4)
	for i := range batch {
		batch[i] = Object{"jsonrpc": "2.0", "id": i, "method": "tools/call", "params": Object{"name": "act",
			"arguments": Script(Step{"object_put", "started", ""}, Step{"await", "never"})}}
	}
	answer := Async(1, func(int) *Reply {
		return e.doomed.Do("POST", "/nodes/n/mcp", batch, "Content-Type", "application/json",
			"Accept", "application/json, text/event-stream", "Mcp-Protocol-Version", "2025-03-26")
	})
	e.owner.AwaitObject("started")
	e.end()
	Equal(t, "refusals", strings.Count((<-answer).OK().Text(), "the token has been revoked"), len(batch))
	Equal(t, "actuations allowed", len(e.owner.Audit("safety")), 1)
}

func TestAChangeOfKeysThatWaitedIsRefusedOnceItsTokenHasEnded(t *testing.T) {
	t.Parallel()
	a := Start(t).SignUp()
	thief := a.G.LogIn(a.Key)
	admitted := thief.Inside().Caller
	a.Do("DELETE", fmt.Sprint("/tokens/", ClaimsOf(t, thief.Token)["jti"]), nil).Want(http.StatusNoContent)
	registry, key := a.G.Engine.Tenants, hybrid.GenerateKey().Public().String()
	_, trusting := registry.AddTrustRoot(admitted, key)
	_, inviting := registry.Invite(admitted)
	for i, err := range []error{registry.SetLoginKey(admitted, key), trusting, inviting} {
		if !errors.Is(err, fault.Unauthenticated) {
			t.Errorf("change %d: %v", i, err)
		}
	}
	a.G.LogIn(a.Key)
}
