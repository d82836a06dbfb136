package audit_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/tenon-gateway/tenon/internal/chain"
	"github.com/tenon-gateway/tenon/internal/hybrid"
	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/internal/limits"
	"github.com/tenon-gateway/tenon/internal/token"
	"github.com/tenon-gateway/tenon/runtime/internal/audit"
	"github.com/tenon-gateway/tenon/sdk/client"
	"github.com/tenon-gateway/tenon/storage"
)

// ledger serves real chains two rows to a page, so that a test can choose their age and their
// keys, and sweep between two pages.
type ledger struct {
	t          *testing.T
	tenant     id.Tenant
	data       *storage.Tenant
	chains     *audit.Chains
	signer     *token.Authority
	beforePage func(log audit.Log, after int64)
}

func ledgerDay(n int) time.Time { return time.Unix(1_700_000_000, 0).AddDate(0, 0, n) }

func (l *ledger) must(err error) {
	l.t.Helper()
	if err != nil {
		l.t.Fatal(err)
	}
}

// newLedger has invocation rows 1 to 8, one from each of those days.
func newLedger(t *testing.T, name string, signer *token.Authority) *ledger {
	store := checked(storage.Open(storage.Options{Dir: t.TempDir(), Limits: limits.Default(),
		Logger: slog.New(slog.DiscardHandler), Seal: audit.NewSealer()}))(t)
	l := &ledger{t: t, tenant: id.TenantOf(name), signer: signer}
	t.Cleanup(func() { l.must(store.Close()) })
	l.data = store.Tenant(l.tenant)
	l.chains = audit.Open(l.data)
	l.add(audit.TenantCreated, 0)
	for day := range 8 {
		l.add(audit.ToolCalled, day+1)
	}
	return l
}

func (l *ledger) add(event audit.Type, day int) {
	b := l.data.NewBatch()
	l.chains.Add(b, event, audit.Actor{DID: audit.Gateway}, ledgerDay(day), audit.String("note", "<é>"))
	l.must(b.Commit())
}

func (l *ledger) expire(rows int) {
	l.must(l.chains.Maintain(l.t.Context(), audit.Retention{}, l.signer, ledgerDay(30+rows).Add(12*time.Hour)))
}

func (l *ledger) RoundTrip(r *http.Request) (*http.Response, error) {
	_, path, _ := strings.Cut(r.URL.Path, "/audit/")
	name, signed := strings.CutSuffix(path, "/checkpoint")
	log := checked(audit.ParseLog(name))(l.t)
	var reply any
	if signed {
		reply = checked(l.chains.Checkpoints(log, l.signer, ledgerDay(9)))(l.t)
	} else {
		after := checked(strconv.ParseInt(r.URL.Query().Get("after"), 10, 64))(l.t)
		if l.beforePage != nil {
			l.beforePage(log, after)
		}
		rows, next, err := l.chains.Rows(log, after, 2)
		l.must(err)
		reply = map[string]any{"rows": rows, "next": strings.TrimLeft(fmt.Sprint(next), "0")}
	}
	body, err := json.Marshal(reply)
	return &http.Response{StatusCode: http.StatusOK, Body: io.NopCloser(bytes.NewReader(body))}, err
}

func (l *ledger) export() (lines []string) {
	bearer := checked(l.signer.Mint(token.Claims{Type: token.Access, Tenant: l.tenant, ExpiresAt: 1 << 40}))(l.t)
	c := checked(client.New(client.Config{URL: "http://127.0.0.1", Token: bearer, HTTPClient: &http.Client{Transport: l}}))(l.t)
	f := checked(os.Create(filepath.Join(l.t.TempDir(), "export")))(l.t)
	for _, v := range checked(c.ExportAudit(l.t.Context(), f, client.AuditCheck{JWKS: l.signer.JWKS()}))(l.t) {
		l.must(v.Err)
	}
	l.must(f.Close())
	return slices.Collect(strings.Lines(string(checked(os.ReadFile(f.Name()))(l.t))))
}

func gatewayKeys(n int) (keys []token.Key) {
	for i := range n {
		keys = append(keys, token.Key{ID: fmt.Sprint("gw-sig-", i+1), Private: hybrid.GenerateKey()})
	}
	return keys
}

// verifyLines returns the invocation log's head, and every failure.
func verifyLines(lines []string, tenant string, check client.AuditCheck) (head client.AuditHead, err error) {
	verdicts, err := client.VerifyAuditExport(strings.NewReader(strings.Join(lines, "")), tenant, check)
	for _, v := range verdicts {
		if head = v.Head; v.Err != nil {
			err = errors.Join(err, fmt.Errorf("%s: %w", v.Log, v.Err))
		}
	}
	return head, err
}

func TestAnExportShowsTampering(t *testing.T) {
	t.Parallel()
	keys := gatewayKeys(2)
	signer := token.NewAuthority("", "", keys[:1])
	l := newLedger(t, "a", signer)
	oldJWKS, early := signer.JWKS(), l.export()
	l.expire(2)
	signer.SetKeys(keys)
	l.add(audit.ToolCalled, 9)
	good, trust := l.export(), client.AuditCheck{JWKS: signer.JWKS()}
	if head, err := verifyLines(good, l.tenant.String(), trust); err != nil || head.Expired != 2 || head.Rows != 7 || len(head.Keys) != 2 {
		t.Fatalf("got %+v, %v", head, err)
	}
	stranger, rebirth := newLedger(t, "b", signer).export(), newLedger(t, "a", signer).export()

	// Lines 0 to 4 are the other logs. Then comes the invocation log's proof, and rows 3 to 9.
	const proof = 5
	at := func(seq int) int { return proof + seq - 2 }
	parse := func(text string) (line chain.Line) {
		l.must(json.Unmarshal([]byte(text), &line))
		return line
	}
	replace := func(i int, old, with string) []string {
		lines := slices.Clone(good)
		lines[i] = strings.Replace(lines[i], old, with, 1)
		return lines
	}
	// forge edits a row, and patches the links of later rows up to last.
	forge := func(seq, last int) []string {
		lines := replace(at(seq), "é", "e")
		for i := at(seq); i < at(last); i++ {
			lines[i+1] = strings.ReplaceAll(lines[i+1], parse(good[i]).Hash(), parse(lines[i]).Hash())
		}
		return lines
	}
	without := func(from, to int) []string { return slices.Concat(good[:from], good[to:]) }
	linkOnly := forge(5, 5)
	linkOnly[at(6)] = strings.Replace(good[at(6)], `hash":"`+parse(good[at(5)]).Hash(), `hash":"`+parse(linkOnly[at(5)]).Hash(), 1)
	signed := parse(good[proof])

	for name, c := range map[string]struct {
		lines []string
		want  string
	}{
		"edited row":           {forge(5, 5), "row 5 ("},
		"edited last row":      {forge(9, 9), "row 9 ("},
		"next hash patched":    {linkOnly, "row 5 ("},
		"next payload patched": {forge(5, 6), "row 6 ("},
		"every hash patched":   {forge(5, 9), "does not match the signed checkpoint"},
		"removed row":          {without(at(5), at(6)), "row 5 ("},
		"reordered rows":       {slices.Concat(good[:at(5)], []string{good[at(6)], good[at(5)]}, good[at(7):]), "row 5 ("},
		"added row":            {slices.Concat(good, good[at(9):]), "after the checkpoint"},
		"cut tail":             {good[:at(8)], "row 8 is bad: it is missing"},
		"cut head":             {without(at(3), at(5)), "row 3 ("},
		"cut in a line":        {append(slices.Clone(good[:at(9)]), good[at(9)][:50]), "line 13 is not"},
		"no rows":              {good[:proof+1], "row 3 is bad: it is missing"},
		"no checkpoint":        {without(proof, proof+1), "no checkpoint before it"},
		"no anchor":            {replace(proof, signed.Anchor, ""), "unknown, repeated or missing"},
		"head as anchor":       {replace(proof, signed.Anchor, signed.Checkpoint)[:proof+1], `signed as "head"`},
		"anchor as head":       {replace(proof, signed.Checkpoint, signed.Anchor)[:proof+1], `signed as "anchor"`},
		"another log's head":   {append(slices.Clone(good[:proof]), strings.Replace(good[2], `"safety"`, `"invocation"`, 1)), `signed for the log "safety"`},
		"removed log":          {good[:proof], "invocation: it is missing"},
		"removed empty log":    {without(2, 3), "safety: it is missing"},
		"log given twice":      {slices.Concat(good, early[proof:]), "second checkpoint"},
		"another tenant's log": {slices.Concat(good[:proof], stranger[proof:]), "belongs to tenant"},
		"another tenant's row": {replace(at(3), good[at(3)], stranger[proof+3]), "belongs to tenant"},
		"another life's log":   {slices.Concat(good[:proof], rebirth[proof:]), "another sign-up"},
		"region":               {replace(at(5), "null", `"eu"`), "region_key_id"},
		"repeated member":      {replace(at(5), "{", `{"actor_did":"x",`), "repeated"},
		"member in capitals":   {replace(at(5), "actor_did", "ACTOR_DID"), "unknown"},
		"nothing":              {nil, "empty"},
	} {
		if _, err := verifyLines(c.lines, "", trust); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s: got %v, want %q", name, err, c.want)
		}
	}

	_, err := verifyLines(good, "", client.AuditCheck{JWKS: oldJWKS})
	wantText(t, err, `unknown signing key "gw-sig-2"`)
	_, err = verifyLines(good, "", client.AuditCheck{JWKS: token.NewAuthority("", "", gatewayKeys(2)).JWKS()})
	wantText(t, err, "the signature does not verify")
	_, err = verifyLines(stranger, l.tenant.String(), trust)
	wantText(t, err, "belongs to tenant")

	since := func(lines []string) client.AuditCheck {
		return client.AuditCheck{JWKS: trust.JWKS, Since: strings.NewReader(strings.Join(lines, ""))}
	}
	if head, err := verifyLines(good, "", since(early)); err != nil || !head.Continues {
		t.Errorf("a later export gave %+v, %v", head, err)
	}
	_, err = verifyLines(early, "", since(good))
	wantText(t, err, "earlier export has a checkpoint at row 9")
	span := checked(parse(early[proof]).Proof().Open(checked(chain.ParseKeys(trust.JWKS))(t)))(t)
	span.To.Hash = chain.Genesis
	fork := strings.Replace(early[proof], parse(early[proof]).Checkpoint, checked(signer.Sign(token.Checkpoint, span.To))(t), 1)
	_, err = verifyLines(good, "", since([]string{fork}))
	wantText(t, err, "two histories")
}

func TestAnExportOutlastsSweepsAndWrites(t *testing.T) {
	t.Parallel()
	l := newLedger(t, "a", token.NewAuthority("", "", gatewayKeys(1)))
	for _, c := range []struct{ after, expire, wantExpired, wantRows int64 }{
		{after: 4, expire: 2, wantExpired: 0, wantRows: 8}, // behind the reader
		{after: 4, expire: 5, wantExpired: 5, wantRows: 5}, // past it
		{after: 7, expire: 40, wantExpired: 11, wantRows: 0},
	} {
		l.beforePage = func(log audit.Log, after int64) {
			if log == audit.Invocation && after == c.after {
				l.beforePage = nil
				l.add(audit.ToolCalled, 9)
				l.expire(int(c.expire))
			}
		}
		head, err := verifyLines(l.export(), "", client.AuditCheck{JWKS: l.signer.JWKS()})
		if err != nil || head.Expired != c.wantExpired || head.Rows != c.wantRows {
			t.Errorf("%+v gave %+v, %v", c, head, err)
		}
	}
}

// checked fails the test on an error: checked(f())(t).
func checked[T any](value T, err error) func(*testing.T) T {
	return func(t *testing.T) T {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return value
	}
}

func wantText(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got %v, want an error with %q", err, text)
	}
}
