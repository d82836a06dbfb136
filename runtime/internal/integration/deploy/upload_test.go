package deploy_test

import (
	"bytes"
	"compress/gzip"
	"crypto/sha256"
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/klauspost/compress/zstd"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/internal/release"
	. "github.com/tenon-gateway/tenon/runtime/internal/integration/harness"
)

func TestContentIDIsTheSameHoweverTheModuleIsPacked(t *testing.T) {
	t.Parallel()
	g := Start(t)
	p := Answering("p", 1)
	want := sha256.Sum256(fmt.Appendf(nil, `{"manifest":%s,"module_sha256":"%x"}`, ToJSON(p.Manifest), sha256.Sum256(p.Module)))

	var zipped bytes.Buffer
	w := gzip.NewWriter(&zipped)
	_, err := w.Write(p.Module)
	Check(t, err)
	Check(t, w.Close())
	for _, module := range [][]byte{p.Module, zipped.Bytes(), zstd.EncodeTo(nil, p.Module)} {
		a, packed := g.SignUp(), p
		packed.Module = module
		var got Object
		a.UploadAs(packed, a.Sign(p)).Into(&got)
		Equal(t, "reply", fmt.Sprint(got["name"], got["version"], got["content_id"]), fmt.Sprint("p", 1, fmt.Sprintf("%x", want)))
		Equal(t, "output", a.AnsweringVersion("p"), 1)
	}
}

func TestAReleaseMustBeTheTenantsOwn(t *testing.T) {
	t.Parallel()
	g := Start(t)
	a, b, p := g.SignUp(), g.SignUp(), Answering("p", 1)
	naming := func(tenant id.Tenant) func(*release.Release) { return func(r *release.Release) { r.Tenant = tenant } }

	a.UploadAs(p, b.Sign(p, naming(a.ID))).Fails(fault.UntrustedRelease, "trust roots")
	a.UploadAs(p, a.Sign(p, naming(b.ID))).Fails(fault.UntrustedRelease, "another tenant")
	a.UploadAs(p, a.Sign(p, naming(id.Tenant{}))).Fails(fault.UntrustedRelease, "no tenant_id")
	a.UploadAs(p, a.Sign(Answering("q", 1))).Fails(fault.UntrustedRelease, `"q"`)
	a.UploadAs(p, a.Sign(Answering("p", 2))).Fails(fault.UntrustedRelease, "content")
	a.UploadAs(p.With("capabilities", []string{"kv"}), a.Sign(p)).Fails(fault.UntrustedRelease, "content")
	a.UploadAs(p, a.Token).Fails(fault.UntrustedRelease)
	a.Call("n", "p", nil).Fails(fault.NotFound)
	Equal(t, "denials", strings.Count(ToJSON(a.Audit("admin")), "access_denied"), 7)

	owner := g.DefaultTenant()
	owner.UploadAs(p, owner.Sign(p, naming(id.Tenant{}))).OK()
}

func TestVersionsRise(t *testing.T) {
	t.Parallel()
	g := Start(t)
	a := g.SignUp()
	first := a.Upload(Answering("p", 2)).OK().Text()
	rows := len(a.Audit("admin"))
	Equal(t, "reply to a resend", a.Upload(Answering("p", 2)).OK().Text(), first)
	Equal(t, "admin rows after a resend", len(a.Audit("admin")), rows)
	a.Upload(Answering("p", 1)).Fails(fault.Rollback, "version 2")
	a.Upload(Answering("p", 3).At(2)).Fails(fault.Rollback)

	a.Do("DELETE", "/plugins/p", nil).Want(http.StatusNoContent)
	a.Call("n", "p", nil).Fails(fault.NotFound)
	Equal(t, "memory after a delete", a.Inside().InstanceMemory(), 0)
	g.Restart()
	a.Upload(Answering("p", 2)).Fails(fault.Rollback)
	a.Upload(Answering("p", 3)).OK()
	Equal(t, "output", a.AnsweringVersion("p"), 3)
}

func TestAReleaseAloneReusesOnlyTheTenantsOwnContent(t *testing.T) {
	t.Parallel()
	g := Start(t)
	a, b := g.SignUp(), g.SignUp()
	resend := func(by *Tenant) *Reply {
		body := "--x\r\nContent-Disposition: form-data; name=\"release\"\r\n\r\n" + by.Sign(Answering("p", 1).At(3)) + "\r\n--x--\r\n"
		return by.Do("PUT", "/plugins/p", body, "Content-Type", "multipart/form-data; boundary=x")
	}
	_, unknown := resend(b).Fails(fault.NotFound).Failure()
	a.Upload(Answering("p", 1)).OK()
	a.Upload(Answering("p", 2)).OK()
	resend(b).Fails(fault.NotFound, unknown)
	resend(a).OK()
	Equal(t, "output", a.AnsweringVersion("p"), 1)
}

func TestABadUploadSaysWhyAndLeavesTheOldVersion(t *testing.T) {
	t.Parallel()
	a := Start(t, Limit("max-module", "64KiB")).SignUp()
	a.Upload(Answering("p", 1)).OK()
	a.Upload(Answering("other", 1)).OK()
	memory := a.Inside().InstanceMemory()

	good := Answering("p", 2)
	module := func(m []byte) Plugin { return NewPlugin("p", m).At(2) }
	edited := func(old, replacement string) Plugin {
		return module(bytes.Replace(good.Module, []byte(old), []byte(replacement), 1))
	}
	named := func(names ...string) Plugin {
		var tools []Object
		for _, name := range names {
			tools = append(tools, Tool(name, "reversible"))
		}
		return good.With("tools", tools)
	}
	const header = "\x00asm\x01\x00\x00\x00"
	for _, c := range []struct {
		p     Plugin
		code  fault.Code
		words string
	}{
		{edited("tenon_handle", "tenon_handlx"), fault.InvalidPlugin, `does not export the function "tenon_handle"`},
		{edited("memory", "memorx"), fault.InvalidPlugin, `"memory"`},
		{edited("output", "outpux"), fault.InvalidPlugin, `unknown import "outpux" from module "tenon"`},
		{edited("\x05tenon", "\x05other"), fault.InvalidPlugin, `from module "other"`},
		{edited("\x06output", "\x06random"), fault.InvalidPlugin, `unknown import "random"`},
		{module(bytes.Replace(Fixture("echo"), []byte("\x05input"), []byte("\x05audit"), 1)), fault.InvalidPlugin, "tenon.audit has type"},
		{module([]byte("\x00asm\x0d\x00\x01\x00")), fault.InvalidPlugin, "this is a component, not a core module"},
		{module([]byte("(module)")), fault.InvalidPlugin, "WebAssembly"},
		{module(good.Module[:40]), fault.InvalidPlugin, "section"},
		{module([]byte(header + "\x03\x05\xff\xff\xff\xff\x0f")), fault.InvalidPlugin, "functions"},
		{module([]byte(header + "\x01\x04\x01\x60\x00\x00\x03\x02\x01\x00\x0a\x0a\x01\x08\x01\xff\xff\xff\xff\x0f\x7f\x0b")), fault.InvalidPlugin, "locals"},
		{module(make([]byte, 65<<10)), fault.TooLarge, "module"},
		{module(Fixture("stray_data")), fault.InvalidPlugin, "does not start"},
		{module(Fixture("endless_start")).With("limits", Object{"timeout_ms": 50}), fault.InvalidPlugin, "time limit"},
		{module(Fixture("echo")).With("limits", Object{"memory_mb": 1}), fault.InvalidPlugin, "raise limits.memory_mb"},
		{good.With("limits", Object{"memory_mb": 257}), fault.InvalidPlugin, "memory_mb"},
		{good.With("abi", "tenon/2"), fault.InvalidPlugin, "abi"},
		{good.With("capabilities", []string{"root"}), fault.InvalidPlugin, "root"},
		{named("other"), fault.Conflict, `tool "other" already belongs to plugin "other"`},
		{named("x", "x"), fault.InvalidPlugin, `"x" is also the name`},
		{named("a:b"), fault.InvalidPlugin, "a:b"},
		{named(strings.Repeat("x", 65)), fault.InvalidPlugin, "64"},
		{named("tenon_x"), fault.InvalidPlugin, "reserved"},
	} {
		a.Upload(c.p).Fails(c.code, c.words)
		Equal(t, "version after "+c.words, a.AnsweringVersion("p"), 1)
		Equal(t, "memory after "+c.words, a.Inside().InstanceMemory(), memory)
	}
	for _, name := range []string{"a:b", strings.Repeat("x", 65)} {
		a.UploadAs(NewPlugin(name, good.Module), a.Sign(good)).Fails(fault.BadRequest, "name")
	}
	Equal(t, "cached modules", len(cachedCode(a)), 2)
	a.Upload(good).OK()
}

func TestAnUpgradeFailsNoCall(t *testing.T) {
	t.Parallel()
	a := Start(t).SignUp()
	a.Upload(Answering("p", 1)).OK()
	const callers, newest = 8, 9
	var calls atomic.Int64
	replies := Async(callers, func(i int) *Reply {
		for previous := ""; ; calls.Add(1) {
			r := a.Call(fmt.Sprint("n", i%3), "p", nil)
			if r.Status != http.StatusOK || r.Text() < previous || r.Text()[0] == '0'+newest {
				return r
			}
			previous = r.Text()
		}
	})
	for version := int64(2); version <= newest; version++ {
		before := calls.Load()
		Eventually(t, "calls are made", func() bool { return calls.Load() > before+callers || len(replies) > 0 })
		a.Upload(Answering("p", version)).OK()
		Equal(t, "version", a.AnsweringVersion("p"), version)
	}
	for range callers {
		var version int
		(<-replies).Into(&version)
		Equal(t, "a caller's last version", version, newest)
	}
}

func TestAnEventFinishesOnItsVersionAndTheNextGetsTheNew(t *testing.T) {
	t.Parallel()
	a := Start(t).SignUp().WithProbe()
	running := Async(1, func(int) *Reply {
		return a.Run("n", Step{"object_put", "started", ""}, Step{"await", "go"}, Step{"count"})
	})
	a.AwaitObject("started")
	queued := Async(1, func(int) *Reply { return a.Run("n", Step{"count"}) })
	a.Upload(Probe().At(2).With("capabilities", []string{})).OK()
	a.Raise("go")
	Equal(t, "count on the old version", (<-running).Last().N, 1)
	Equal(t, "count on the new, which has no state", (<-queued).Last().N, RCDenied)
}
