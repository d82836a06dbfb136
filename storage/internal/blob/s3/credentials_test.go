package s3

import (
	"context"
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"
)

// roleMock is the only address at which a test of this package can look for a role, whatever the
// code under test does.
var roleMock atomic.Value

func TestMain(m *testing.M) {
	for _, variable := range os.Environ() {
		if name, _, _ := strings.Cut(variable, "="); strings.HasPrefix(name, "AWS_") {
			_ = os.Unsetenv(name)
		}
	}
	dialRole = func(ctx context.Context, network, address string) (net.Conn, error) {
		if address != roleMock.Load() {
			return nil, fmt.Errorf("a test may not dial %s", address)
		}
		return new(net.Dialer).DialContext(ctx, network, address)
	}
	m.Run()
}

// demanding is a bucket that wants the secret key "secret-N" and the session token "token-N" of
// the present N. Like S3, it quotes what it refuses.
func demanding(t *testing.T, n *atomic.Int32) Config {
	c := behind(t, new(memory).start(t), func(w http.ResponseWriter, r *http.Request, server http.Handler) {
		if token := r.Header.Get("X-Amz-Security-Token"); token != fmt.Sprint("token-", n.Load()) || !isSigned(r, fmt.Sprint("secret-", n.Load())) {
			w.WriteHeader(http.StatusBadRequest)
			fmt.Fprintf(w, "<Error><Code>InvalidToken</Code><Message>%s</Message></Error>", token)
			return
		}
		server.ServeHTTP(w, r)
	})
	c.AccessKey, c.SecretKey = "", ""
	return c
}

func wantError(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "secret-") || strings.Contains(err.Error(), "token-") {
		t.Errorf("got %v, want %q and no secret", err, want)
	}
}

func TestASessionToken(t *testing.T) {
	var n atomic.Int32
	c := demanding(t, &n)
	c.AccessKey, c.SecretKey, c.SessionToken, c.Source = "key", "secret-0", "token-0", "the environment"
	s := open(t, c)
	put(t, s, "k", "")
	n.Add(1)
	wantError(t, s.Delete(t.Context(), tenant, "k"), "refused the credentials from the environment")
	_, err := Open(t.Context(), c)
	wantError(t, err, "refused the credentials from the environment")
}

func TestASharedFile(t *testing.T) {
	var n atomic.Int32
	c := demanding(t, &n)
	c.File, c.Profile = filepath.Join(t.TempDir(), "credentials"), "a.b"
	_, err := Open(t.Context(), c)
	wantError(t, err, "no such file")

	write := func(text string) { must(t, os.WriteFile(c.File, []byte(text), 0o600)) }
	profile := func(name string, n int) string {
		return fmt.Sprintf("[%s]\r\naws_access_key_id=key\r\nAWS_SECRET_ACCESS_KEY = secret-%d # why\r\naws_session_token = token-%[2]d\r\n", name, n)
	}
	ran := c.File + ".ran"
	for text, want := range map[string]string{
		"":                           "no such profile",
		"[a.b]\nsecret-0\n":          "neither",
		profile("a", 0) + "[a.b]\n":  "needs aws_access_key_id",
		"[a.b]\naws_access_key_id=k": "needs aws_access_key_id",
		profile("a.b", 7):            `refused the credentials from profile "a.b" in ` + c.File,
		"[a.b]\ncredential_process = touch " + ran: "credential_process",
	} {
		write(text)
		_, err := Open(t.Context(), c)
		wantError(t, err, want)
	}
	if _, err := os.Stat(ran); err == nil {
		t.Error("credential_process was run")
	}

	write(profile("default", 7) + profile("a.b", 0))
	s := open(t, c)
	write("[a.b]\naws_acc")
	put(t, s, "during a rewrite", "")
	n.Add(1)
	write(profile("a.b", 1))
	put(t, s, "after it", "")
}

// metadata mocks the services that give out roles. Its credentials last an hour from now.
type metadata struct {
	url      string
	n, calls atomic.Int32
	down     atomic.Bool
	ahead    atomic.Int64
}

func (m *metadata) now() time.Time { return time.Now().Add(time.Duration(m.ahead.Load())) }

func startMetadata(t *testing.T) *metadata {
	m := new(metadata)
	m.url = serve(t, func(w http.ResponseWriter, r *http.Request) {
		m.calls.Add(1)
		secret, token, end := fmt.Sprint("secret-", m.n.Load()), fmt.Sprint("token-", m.n.Load()), m.now().Add(time.Hour).Format(time.RFC3339)
		switch {
		case m.down.Load():
			w.WriteHeader(http.StatusInternalServerError)
		case r.Method == http.MethodPost:
			fmt.Fprintf(w, `<AssumeRoleWithWebIdentityResponse xmlns="https://sts.amazonaws.com/doc/2011-06-15/"><AssumeRoleWithWebIdentityResult><Credentials>
				<AccessKeyId>key</AccessKeyId><SecretAccessKey>%s</SecretAccessKey><SessionToken>%s</SessionToken><Expiration>%s</Expiration>
				</Credentials></AssumeRoleWithWebIdentityResult></AssumeRoleWithWebIdentityResponse>`, secret, token, end)
		case r.URL.Path == "/latest/api/token", r.URL.Path == "/latest/meta-data/iam/security-credentials/":
			fmt.Fprint(w, "gateway")
		case r.URL.Path == "/task", r.URL.Path == "/latest/meta-data/iam/security-credentials/gateway":
			_ = json.NewEncoder(w).Encode(map[string]string{"Code": "Success", "AccessKeyId": "key", "SecretAccessKey": secret, "Token": token, "Expiration": end})
		default:
			w.WriteHeader(http.StatusNotFound)
		}
	})
	roleMock.Store(strings.TrimPrefix(m.url, "http://"))
	t.Cleanup(func() { roleMock.Store("") })
	t.Setenv("AWS_EC2_METADATA_SERVICE_ENDPOINT", m.url+"/")
	return m
}

func TestARoleIsUsedOnlyIfAskedFor(t *testing.T) {
	m := startMetadata(t)
	c := demanding(t, &m.n)
	noFile, wrongKeys, both := c, c, c
	noFile.File = filepath.Join(t.TempDir(), "absent")
	wrongKeys.AccessKey, wrongKeys.SecretKey = "key", "wrong"
	both.AccessKey, both.InstanceRole = "key", true
	for _, c := range []Config{c, noFile, wrongKeys, both} {
		if _, err := Open(t.Context(), c); err == nil || m.calls.Load() > 0 {
			t.Fatalf("%+v: %v, after %d calls for a role", c, err, m.calls.Load())
		}
	}
	c.InstanceRole = true
	put(t, open(t, c), "of an instance", "")

	t.Setenv("AWS_CONTAINER_CREDENTIALS_FULL_URI", m.url+"/task")
	put(t, open(t, c), "of a task", "")

	identity := filepath.Join(t.TempDir(), "identity")
	must(t, os.WriteFile(identity, []byte("made-up"), 0o600))
	t.Setenv("AWS_ENDPOINT_URL_STS", m.url)
	t.Setenv("AWS_WEB_IDENTITY_TOKEN_FILE", identity)
	s := open(t, c)
	m.n.Add(1)
	wantError(t, s.Delete(t.Context(), tenant, "k"), "refused the credentials from the instance's role")
	m.down.Store(true)
	_, err := Open(t.Context(), c)
	wantError(t, err, "cannot get S3 credentials from the instance's role")
}

func TestARoleIsRenewed(t *testing.T) {
	m := startMetadata(t)
	r := newRole()
	r.now = m.now
	for _, step := range []struct {
		minute int
		down   bool
		want   string
		asks   bool
	}{
		{0, false, "token-1", true}, {30, false, "token-1", false}, {50, false, "token-3", true},
		{100, true, "token-3", true}, {100, true, "token-3", false}, {111, true, "", true}, {111, false, "token-7", true},
	} {
		m.n.Add(1)
		m.calls.Store(0)
		m.down.Store(step.down)
		m.ahead.Store(int64(time.Duration(step.minute) * time.Minute))
		if got, err := r.fetch(); got.SessionToken != step.want || (err != nil) != (step.want == "") || m.calls.Load() > 0 != step.asks {
			t.Errorf("%+v: got %q, %v, after %d calls", step, got.SessionToken, err, m.calls.Load())
		}
	}
}
