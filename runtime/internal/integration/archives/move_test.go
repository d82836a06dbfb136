package archives_test

import (
	"bytes"
	"crypto/rand"
	"errors"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tenon-gateway/tenon/internal/archive"
	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/hybrid"
	. "github.com/tenon-gateway/tenon/runtime/internal/integration/harness"
	"github.com/tenon-gateway/tenon/sdk/client"
)

// histories verifies the imported logs with the keys that came with them, and returns those.
func histories(a *Tenant) (keys []string) {
	t := a.G.T
	t.Helper()
	var logs []*bytes.Buffer
	Check(t, a.SDK().AuditHistory(t.Context(), func(jwks []byte) (io.Writer, error) {
		keys, logs = append(keys, string(jwks)), append(logs, new(bytes.Buffer))
		return logs[len(logs)-1], nil
	}))
	for i, log := range logs {
		verdicts, err := client.VerifyAuditExport(log, a.ID.String(), client.AuditCheck{JWKS: []byte(keys[i])})
		Check(t, err)
		for _, v := range verdicts {
			Check(t, v.Err)
		}
	}
	return keys
}

func TestATenantMoves(t *testing.T) {
	t.Parallel()
	a := Start(t).SignUp()
	device, old := a.Furnish(), NewPlugin("old", Fixture("constant")).At(7)
	a.Upload(old).OK()
	a.Do("DELETE", "/plugins/old", nil).Want(http.StatusNoContent)
	a.Do("PUT", "/kv/lapsing?ttl_seconds=9000", "x").Want(http.StatusNoContent)
	a.Do("PUT", "/secrets/key", "hush").Want(http.StatusNoContent)
	a.Run("due", On("alarm", Step{"note", InState, "rang"})).OK()
	records := ReadArchive(t, archive.Export, a.Do("GET", "/export", nil).OK().Body)
	file := WriteArchive(t, archive.Export, append(records, ArchivedAs(archive.Alarm, "z:probe", `{"at_ms":1}`)))

	g := Start(t)
	g.SignUp().Do("POST", "/import", file).Fails(fault.BadRequest, "not of tenant")
	b := g.LogIn(a.Key)
	b.Do("GET", "/nodes/n/shadow", nil).OK() // an actor that remembers having none
	Equal(t, "counts", b.Do("POST", "/import", file).OK().Text(),
		`{"plugins":1,"kv_keys":2,"state_keys":2,"objects":1,"alarms":2,"shadows":1,"devices":1,"audit_histories":1}`+"\n")
	Eventually(t, "the imported alarm has fired", func() bool { return len(b.PayloadsOf("invocation", "alarm_fired")) == 1 })
	b.CheckFurnished()
	Equal(t, "KV listing", b.Do("GET", "/kv", nil).OK().Text(), a.Do("GET", "/kv", nil).OK().Text())
	(&Device{Owner: b, Key: device.Key, Node: device.Node}).LogIn()
	b.Upload(old).Fails(fault.Rollback)
	Equal(t, "secret", b.Run("n", Step{"secret_get", "key", nil}).Last().N, RCNotFound)
	Equal(t, "keys of the history", ToJSON(histories(b)), ToJSON([]string{string(a.G.Engine.Tenants.Authority().JWKS())}))
	Equal(t, "old rows in the new chain", len(b.Audit("plugin")), 0)
	b.Do("POST", "/import", file).Fails(fault.Conflict, "already has data")

	c := Start(t).LogIn(a.Key)
	c.Do("POST", "/import", b.Do("GET", "/export", nil).OK().Body).OK()
	Equal(t, "histories after two moves", len(histories(c)), 2)
}

func TestABadImportLeavesNothing(t *testing.T) {
	t.Parallel()
	a := Start(t).SignUp()
	a.Furnish()
	file := a.Do("GET", "/export", nil).OK().Body
	good := ReadArchive(t, archive.Export, file)
	with := func(more ...Archived) []byte { return WriteArchive(t, archive.Export, slices.Concat(good, more)) }
	edited := func(old, replacement string) []byte {
		records := slices.Clone(good)
		for i := range records {
			records[i].Body = bytes.ReplaceAll(records[i].Body, []byte(old), []byte(replacement))
		}
		return WriteArchive(t, archive.Export, records)
	}
	p, stranger := NewPlugin("other", Fixture("constant")), *a
	stranger.Key = new(*a.Key)
	stranger.Key.Hybrid = hybrid.GenerateKey()
	foreign := ToJSON(Object{"last_version": 1, "release": stranger.Sign(p), "manifest_json": ToJSON(p.Manifest)}) + "\n" + string(p.Module)

	g := Start(t, Limit("max-storage", "1MiB"), Limit("max-value", "600KiB"))
	b, half := g.LogIn(a.Key), strings.Repeat("x", 550<<10)
	for _, c := range []struct {
		file []byte
		code fault.Code
		says string
	}{
		{file[:len(file)-5], fault.BadRequest, "cut off"},
		{with(ArchivedAs(archive.Entry, "audit:admin:head", "x")), fault.BadRequest, "none belongs"},
		{with(ArchivedAs(archive.Tenant, g.DefaultTenant().ID.String(), "")), fault.BadRequest, "none belongs"},
		{with(ArchivedAs(archive.State, "../n:probe:k", "x")), fault.BadRequest, "node"},
		{with(ArchivedAs(archive.Shadow, "n:reply:x", `{"version":1,"desired":{},"reported":{}}`)), fault.BadRequest, "shadow"},
		{with(ArchivedAs(archive.Alarm, "n:probe", `{"at_ms":5}`)), fault.BadRequest, "once each"},
		{with(ArchivedAs(archive.Alarm, "z:probe", `{"at_ms":5,"retries":99}`)), fault.BadRequest, "retries"},
		{with(ArchivedAs(archive.Device, "d", `{"node_id":"d","pub":"x"}`)), fault.BadRequest, "key"},
		{with(ArchivedAs(archive.KV, "k", half+half)), fault.TooLarge, "limit"},
		{with(ArchivedAs(archive.KV, "k", half), ArchivedAs(archive.Object, "o", half)), fault.QuotaExceeded, "quota"},
		{with(ArchivedAs(archive.Plugin, "other", foreign)), fault.UntrustedRelease, "other"},
		{edited("For tests.", "For others"), fault.UntrustedRelease, "content"},
		{edited("kv_cleared", "secret_set"), fault.BadRequest, "does not verify"},
		{WriteArchive(t, archive.Export, good[:len(good)-1]), fault.BadRequest, "invocation log is missing"},
	} {
		b.Do("POST", "/import", c.file).Fails(c.code, c.says)
		Equal(t, "stored bytes after "+c.says, b.StoredBytes(), 0)
		Equal(t, "indexed alarms", g.IndexedAlarms(b), 0)
		b.Run("n").Fails(fault.NotFound)
	}
	b.Do("POST", "/import", file).OK()
	b.CheckFurnished()
}

func TestAnUnfinishedImportIsLockedUntilItIsRepeated(t *testing.T) {
	t.Parallel()
	g := Start(t, Quietly)
	a := g.SignUp()
	noise := make([]byte, 1<<20)
	_, _ = rand.Read(noise)
	name := ArchivedAs(archive.Tenant, a.ID.String(), "")
	file := WriteArchive(t, archive.Export, []Archived{name, ArchivedAs(archive.KV, "first", string(noise)), ArchivedAs(archive.KV, "second", string(noise[1:])+rand.Text())})
	body, sender := io.Pipe()
	defer time.AfterFunc(Patience, func() { _ = sender.Close() }).Stop()
	done := Async(1, func(int) *Reply { return a.Do("POST", "/import", body) })
	_, err := sender.Write(file[:len(file)-10])
	Check(t, err)
	Eventually(t, "a part is stored", func() bool { return a.StoredBytes() > 0 })
	a.Do("GET", "/kv/first", nil).Fails(fault.Conflict, "being imported")
	a.Do("PUT", "/kv/mine", "x").Fails(fault.Conflict, "being imported")

	// A backup taken now is what a crash would leave.
	b := &Tenant{G: Restored(t, g.OverSocket("GET", "/backup", nil).OK().Body), Key: a.Key, ID: a.ID, Token: a.Token}
	Check(t, sender.Close())
	(<-done).Fails(fault.BadRequest, "cut off")
	a.Do("GET", "/kv/first", nil).Fails(fault.NotFound)

	b.Do("GET", "/kv/first", nil).Fails(fault.Conflict, "interrupted")
	b.Do("GET", "/export", nil).Fails(fault.Conflict, "interrupted")
	b.Do("POST", "/import", WriteArchive(t, archive.Export, []Archived{name, ArchivedAs(archive.KV, "k", "v")})).OK()
	Equal(t, "keys", b.Do("GET", "/kv", nil).OK().Text(), `{"keys":[{"key":"k","size":1}]}`+"\n")
}

func TestATreeHasOneExportOrImportAtATime(t *testing.T) {
	t.Parallel()
	g := Start(t)
	parent := g.SignUp()
	child := parent.Enrol(false)
	body, sender := io.Pipe()
	defer sender.Close()
	done := Async(1, func(int) *Reply { return child.Do("POST", "/import", body) })
	file := WriteArchive(t, archive.Export, []Archived{ArchivedAs(archive.Tenant, child.ID.String(), "")})
	_, err := sender.Write(file[:1])
	Check(t, err)
	Eventually(t, "the import begins", func() bool { return child.Inside().CheckUnlocked() != nil })

	parent.Do("GET", "/export", nil).Fails(fault.RateLimited, "in progress")
	g.SignUp().Do("GET", "/export", nil).OK()
	_, err = sender.Write(file[1:])
	Check(t, errors.Join(err, sender.Close()))
	(<-done).OK()
	parent.Do("GET", "/export", nil).OK()
}
