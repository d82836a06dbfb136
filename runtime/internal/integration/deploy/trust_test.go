package deploy_test

import (
	"bytes"
	"mime/multipart"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/hybrid"
	"github.com/tenon-gateway/tenon/internal/keyfile"
	"github.com/tenon-gateway/tenon/internal/release"
	. "github.com/tenon-gateway/tenon/runtime/internal/integration/harness"
)

// signingWith returns the tenant with another hybrid key.
func signingWith(a *Tenant, key *hybrid.PrivateKey) *Tenant {
	return &Tenant{G: a.G, Key: &keyfile.Tenant{Identity: a.Key.Identity, Hybrid: key}, ID: a.ID, Token: a.Token}
}

// reactivate sends a release of p without its content.
func reactivate(a *Tenant, p Plugin) *Reply {
	var b bytes.Buffer // takes every write
	w := multipart.NewWriter(&b)
	_ = w.WriteField("release", a.Sign(p))
	_ = w.Close()
	return a.Do("PUT", "/plugins/"+p.Name, b.Bytes(), "Content-Type", w.FormDataContentType())
}

func TestRemovingATrustRootStopsItsPlugins(t *testing.T) {
	t.Parallel()
	g, key := Start(t), hybrid.GenerateKey()
	a, b := g.SignUp(), g.SignUp()
	ci, kid := signingWith(a, key), key.Public().Kid()
	a.Upload(Answering("own", 1)).OK()
	ci.Upload(Answering("built", 1)).Fails(fault.UntrustedRelease)
	for range 2 {
		a.Do("POST", "/trust-roots", Offering(key)).OK()
	}
	var listed struct {
		Roots []struct{ Kid string } `json:"trust_roots"`
	}
	a.Do("GET", "/trust-roots", nil).Into(&listed)
	Equal(t, "roots", ToJSON(listed.Roots), ToJSON([]Object{{"Kid": a.Key.Hybrid.Public().Kid()}, {"Kid": kid}}))
	ci.Upload(Answering("built", 1)).OK()
	Equal(t, "version", a.AnsweringVersion("built"), 1)
	signingWith(b, key).Upload(Answering("built", 1)).Fails(fault.UntrustedRelease)

	a.Do("DELETE", "/trust-roots/"+kid, nil).Want(http.StatusNoContent)
	a.Do("DELETE", "/trust-roots/"+kid, nil).Fails(fault.NotFound)
	for range 2 {
		a.Call("n", "built", nil).Fails(fault.UntrustedRelease)
		ci.Upload(Answering("built", 1)).Fails(fault.UntrustedRelease)
		Equal(t, "another root's plugin", a.AnsweringVersion("own"), 1)
		g.Restart()
	}
	a.Do("POST", "/trust-roots", Offering(key)).OK()
	Equal(t, "trusted again", a.AnsweringVersion("built"), 1)

	a.Do("DELETE", "/trust-roots/"+kid, nil).Want(http.StatusNoContent)
	reactivate(a, Answering("built", 1).At(2)).OK()
	Equal(t, "signed again by a root that is left", a.AnsweringVersion("built"), 1)
}

func TestChangingKeysNeedsAFreshLogIn(t *testing.T) {
	t.Parallel()
	var ahead atomic.Int64
	g := Start(t, func(c *Config) {
		c.Now = func() time.Time { return time.Now().Add(time.Duration(ahead.Load())) }
	})
	a, key := g.SignUp(), hybrid.GenerateKey()
	first := "/trust-roots/" + a.Key.Hybrid.Public().Kid()
	refused := func(by *Tenant) {
		t.Helper()
		by.Do("POST", "/trust-roots", Offering(key)).Fails(fault.ScopeDenied, "straight from init")
		by.Do("DELETE", first, nil).Fails(fault.ScopeDenied, "straight from init")
		by.Do("PUT", "/login-key", Offering(key)).Fails(fault.ScopeDenied, "straight from init")
	}
	refused(a.Mint("*"))
	ahead.Store(int64(5 * time.Minute))
	refused(a)
	ahead.Store(0)

	a.Do("POST", "/trust-roots", Object{"pub": "AAAA"}).Fails(fault.BadRequest, "pub")
	a.Do("PUT", "/login-key", nil).Fails(fault.BadRequest, "pub")

	// The log-in key and the trust roots are apart.
	a.Do("DELETE", first, nil).Want(http.StatusNoContent)
	g.Do("POST", InitPath, g.Challenge(Object{"did": a.Key.DID()}).SignedBy(a.Key.Identity, nil)).Fails(fault.Unauthenticated, "hybrid_signature")
	a.Do("PUT", "/login-key", Offering(key)).Want(http.StatusNoContent)
	g.Do("POST", InitPath, g.Answer(a.Key)).Fails(fault.Unauthenticated, key.Public().Kid())
	g.LogIn(signingWith(a, key).Key).Upload(Answering("p", 1)).Fails(fault.UntrustedRelease)

	for range 32 {
		a.Do("POST", "/trust-roots", Offering(hybrid.GenerateKey())).OK()
	}
	a.Do("POST", "/trust-roots", Offering(key)).Fails(fault.QuotaExceeded, "32")
}

func TestContentIsEachTenantsOwn(t *testing.T) {
	t.Parallel()
	g := Start(t)
	a, b, p := g.SignUp(), g.SignUp(), Answering("p", 1)
	b.Do("POST", "/trust-roots", Offering(a.Key.Hybrid)).OK()

	_, whenNobodyHasIt := reactivate(b, p).Fails(fault.NotFound).Failure()
	var ofA, ofB struct {
		ContentID string `json:"content_id"`
	}
	a.Upload(p).Into(&ofA)
	_, whenAHasIt := reactivate(b, p).Fails(fault.NotFound).Failure()
	Equal(t, "the answer", whenAHasIt, whenNobodyHasIt)

	b.UploadAs(p, a.Sign(p)).Fails(fault.UntrustedRelease, "another tenant")
	b.UploadAs(p, a.Sign(p, func(r *release.Release) { r.Tenant = b.ID })).Into(&ofB)
	Equal(t, "content ID", ofB, ofA)

	// A rollback is earlier content under a new version.
	a.Upload(Answering("p", 2)).OK()
	Equal(t, "earlier content is listed", strings.Contains(a.Do("GET", "/plugins/p/versions", nil).OK().Text(), ofA.ContentID), true)
	reactivate(a, p).Fails(fault.Rollback)
	reactivate(a, p.At(3)).OK()
	Equal(t, "content after the rollback", a.AnsweringVersion("p"), 1)

	a.Do("DELETE", "/plugins/p", nil).Want(http.StatusNoContent)
	Equal(t, "B's copy", b.AnsweringVersion("p"), 1)
}
