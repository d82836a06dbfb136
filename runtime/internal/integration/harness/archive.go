package harness

import (
	"bytes"
	"io"
	"log/slog"
	"net/http"
	"path/filepath"
	"testing"

	"github.com/klauspost/compress/zstd"

	"github.com/tenon-gateway/tenon/internal/archive"
	"github.com/tenon-gateway/tenon/sdk/client"
	"github.com/tenon-gateway/tenon/storage"
)

// unpacked replaces the body of a success by what its zstd holds.
func (r *Reply) unpacked() *Reply {
	if r.Err == nil && r.Status == http.StatusOK {
		d, _ := zstd.NewReader(nil, zstd.WithDecoderConcurrency(1))
		defer d.Close()
		r.Body, r.Err = d.DecodeAll(r.Body, nil)
	}
	return r
}

// Archived is a record of an archive, with its body.
type Archived struct {
	archive.Header
	Body []byte
}

// ArchivedAs returns a record that does not expire.
func ArchivedAs(kind archive.Kind, key, body string) Archived {
	return Archived{archive.Header{Kind: kind, Key: key}, []byte(body)}
}

// ReadArchive returns the records of a backup or an export.
func ReadArchive(t testing.TB, typ archive.Type, file []byte) (records []Archived) {
	t.Helper()
	Check(t, archive.Read(bytes.NewReader(file), typ, archive.Unbounded, func(r *archive.Record) error {
		body, err := io.ReadAll(r)
		records = append(records, Archived{r.Header, body})
		return err
	}))
	return records
}

// WriteArchive packs records as they are, whether or not they make sense.
func WriteArchive(t testing.TB, typ archive.Type, records []Archived) []byte {
	t.Helper()
	var file bytes.Buffer
	Check(t, archive.Write(&file, typ, func(w *archive.Writer) (err error) {
		for i := 0; err == nil && i < len(records); i++ {
			err = w.Add(records[i].Kind, records[i].Key, records[i].Body, records[i].ExpiresAt)
		}
		return err
	}))
	return file.Bytes()
}

// InDir serves a data directory that the test has made.
func InDir(dir string) Option { return func(c *Config) { c.DataDir = dir } }

// Quietly drops the gateway's log, for a test that causes errors.
func Quietly(c *Config) { c.Logger = slog.New(slog.DiscardHandler) }

// Restored serves a backup from a new data directory.
func Restored(t *testing.T, backup []byte) *Gateway {
	t.Helper()
	dir := filepath.Join(t.TempDir(), "data")
	Check(t, storage.Restore(t.Context(), dir, bytes.NewReader(backup)))
	return Start(t, InDir(dir))
}

// StoredBytes returns what storage counts towards the tenant's quota.
func (a *Tenant) StoredBytes() int64 {
	a.G.T.Helper()
	u, err := a.G.Engine.Store.Tenant(a.ID).Usage()
	Check(a.G.T, err)
	return u.StoredBytes
}

// SDK returns a Go client with the tenant's token.
func (a *Tenant) SDK() *client.Client {
	a.G.T.Helper()
	c, err := client.New(client.Config{URL: a.G.URL(), Token: a.Token, HTTPClient: a.G.Client})
	Check(a.G.T, err)
	return c
}

// Furnish gives a tenant one of each thing that moves, and nothing that time changes.
func (a *Tenant) Furnish() *Device {
	a.G.T.Helper()
	a.Upload(Probe().With("secrets", []string{"key"})).OK()
	a.Do("PUT", "/kv/cleared", "x").Want(http.StatusNoContent)
	a.Do("DELETE", "/kv", nil).Want(http.StatusNoContent)
	a.Run("n", Step{"kv_put", InState, "a:b", "in state", 0}, Step{"kv_put", InKV, "c:d", "in KV", 0},
		Step{"object_put", "dir/o", "in an object"}, Step{"alarm_set", 253402300799999}, Step{"audit", "noted", "1"}).OK()
	for _, patch := range []string{`{"desired":{"on":false}}`, `{"desired":{"on":true}}`} {
		a.Do("PATCH", "/nodes/n/shadow", patch).OK()
	}
	return a.NewDevice()
}

// CheckFurnished asserts what furnish left.
func (a *Tenant) CheckFurnished() {
	t := a.G.T
	t.Helper()
	got := a.Run("n", Step{"kv_get", InState, "a:b", nil}, Step{"kv_get", InKV, "c:d", nil}, Step{"kv_get", InKV, "cleared", nil}, Step{"alarm_get"}).Results()
	Equal(t, "state, KV and alarm", [4]Result(got), [4]Result{Found("in state"), Found("in KV"), {N: RCNotFound}, {N: 253402300799999}})
	Equal(t, "indexed alarms", a.G.IndexedAlarms(a), 1)
	Equal(t, "object", a.Do("GET", "/objects/dir/o", nil).OK().Text(), "in an object")
	var shadow struct{ Snapshots []ShadowReply }
	a.Do("GET", "/nodes/n/shadow/history", nil).Into(&shadow)
	Equal(t, "shadows", ToJSON(shadow.Snapshots), `[{"Version":2,"Desired":{"on":true},"Reported":{}},{"Version":1,"Desired":{"on":false},"Reported":{}}]`)
	var listed struct{ Devices []struct{ Name string } }
	a.Do("GET", "/devices", nil).Into(&listed)
	Equal(t, "devices", ToJSON(listed.Devices), `[{"Name":"sensor"}]`)
	verdicts, err := a.SDK().CheckAudit(t.Context(), client.AuditCheck{})
	Check(t, err)
	for _, v := range verdicts {
		Check(t, v.Err)
	}
}
