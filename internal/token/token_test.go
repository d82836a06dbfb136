package token

import (
	"encoding/base64"
	"encoding/json"
	"errors"
	"maps"
	"reflect"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/hybrid"
	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/internal/scope"
)

var (
	key1, key2 = Key{ID: "gw-sig-1", Private: hybrid.GenerateKey()}, Key{ID: "gw-sig-2", Private: hybrid.GenerateKey()}
	tenant     = id.TenantOf("a")
	now        = time.Unix(1700000000, 0)
	encode     = base64.RawURLEncoding.EncodeToString
)

func newAuthority() *Authority { return NewAuthority("https://pop.example", "deployment", []Key{key1}) }

func access() Claims {
	return Claims{
		Type: Access, Tenant: tenant, DID: "did:key:a", Subject: "ci", Scopes: scope.NewSet(scope.All(tenant)),
		ID: "jti", IssuedAt: now.Unix(), ExpiresAt: now.Unix() + 60, Incarnation: "inc",
	}
}

func mint(t testing.TB, a *Authority, c Claims) []byte {
	t.Helper()
	compact, err := a.Mint(c)
	if err != nil {
		t.Fatal(err)
	}
	return []byte(compact)
}

func wantRefusal(t *testing.T, err error, cause string) {
	t.Helper()
	if !errors.Is(err, fault.Unauthenticated) || !strings.Contains(fault.From(err).Message, cause) {
		t.Errorf("got %v, want E_UNAUTHENTICATED with %q", err, cause)
	}
}

func TestClaimsRoundTrip(t *testing.T) {
	a, want := newAuthority(), access()
	want.Type, want.Node, want.Minters = Runtime, "node", []string{"first", "second"}
	want.Act = &Act{Tenant: id.TenantOf("parent"), DID: "did:key:parent", Subject: "ops", Incarnation: "inc2"}
	want.Checked = new(atomic.Uint64)
	got, err := a.Verify(mint(t, a, want), now, Access, Runtime)
	want.Issuer, want.Audience, want.Kid = "https://pop.example", "deployment", key1.ID
	if err != nil || !reflect.DeepEqual(*got, want) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestWireFormatVerifiesWithTheJWKS(t *testing.T) {
	a := newAuthority()
	compact := string(mint(t, a, access()))
	if want := encode([]byte(`{"alg":"Ed25519+ML-DSA-65","kid":"gw-sig-1","typ":"tenon-access"}`)) + "."; !strings.HasPrefix(compact, want) {
		t.Errorf("the header is %.100s", compact)
	}
	var jwks struct{ Keys []map[string]string }
	if err := json.Unmarshal(a.JWKS(), &jwks); err != nil || len(jwks.Keys) != 1 {
		t.Fatalf("JWKS has %d keys: %v", len(jwks.Keys), err)
	}
	if got := slices.Sorted(maps.Keys(jwks.Keys[0])); !slices.Equal(got, []string{"alg", "kid", "kty", "pub"}) {
		t.Errorf("the JWK has %v", got)
	}
	pub, err := hybrid.ParsePublicKey(jwks.Keys[0]["pub"])
	if err != nil {
		t.Fatal(err)
	}
	payload, kid, err := Verify(compact, Access, func(string) *hybrid.PublicKey { return pub })
	want := `{"iss":"https://pop.example","aud":"deployment","tid":"` + tenant.String() + `","did":"did:key:a","sub":"ci","scope":"t:` +
		tenant.String() + `:*","jti":"jti","iat":1700000000,"exp":1700000060,"inc":"inc"}`
	if err != nil || kid != jwks.Keys[0]["kid"] || string(payload) != want {
		t.Errorf("got %s by %s, %v", payload, kid, err)
	}
	if _, _, err := Verify(compact, Access, func(string) *hybrid.PublicKey { return nil }); !errors.Is(err, ErrUnknownKey) {
		t.Errorf("got %v, want ErrUnknownKey", err)
	}
}

func TestBadTokensAreRefusedAndNotRemembered(t *testing.T) {
	a := newAuthority()
	good := string(mint(t, a, access()))
	if _, err := a.Verify([]byte(good), now, Access); err != nil {
		t.Fatal(err)
	}
	parts := strings.Split(good, ".")
	rawHeader, _ := hybrid.DecodeBase64(parts[0])
	rawPayload, _ := hybrid.DecodeBase64(parts[1])
	// These are truly signed, so that only the edit can be the reason for a refusal.
	edited := func(from, to string) string {
		edit := func(raw []byte) string { return encode([]byte(strings.Replace(string(raw), from, to, 1))) }
		signed := edit(rawHeader) + "." + edit(rawPayload)
		return signed + "." + encode(key1.Private.Sign([]byte(signed)))
	}
	flipped := func(i int) string {
		sig, _ := hybrid.DecodeBase64(parts[2])
		sig[i] ^= 1
		return parts[0] + "." + parts[1] + "." + encode(sig)
	}
	for name, c := range map[string]struct{ compact, cause string }{
		"empty":              {"", "three parts"},
		"four parts":         {good + ".", "three parts"},
		"too large":          {good + strings.Repeat("A", MaxSize), "over the limit"},
		"padded":             {good + "=", "signature is not unpadded base64url"},
		"line break":         {good + "\n", "signature is not unpadded base64url"},
		"no signature":       {parts[0] + "." + parts[1] + ".", "does not verify"},
		"only Ed25519 valid": {flipped(0), "does not verify"},
		"only ML-DSA valid":  {flipped(3309), "does not verify"},
		"payload swapped":    {parts[0] + "." + encode([]byte("{}")) + "." + parts[2], "does not verify"},
		"another key":        {string(mint(t, NewAuthority("", "deployment", []Key{{ID: key1.ID, Private: key2.Private}}), access())), "does not verify"},
		"header not JSON":    {edited(`{"alg"`, `["alg"`), "not a JSON object"},
		"alg none":           {edited(hybrid.Alg, "none"), `alg is "none"`},
		"alg EdDSA":          {edited(hybrid.Alg, "EdDSA"), `alg is "EdDSA"`},
		"ALG":                {edited(`"alg"`, `"ALG"`), `alg is ""`},
		"crit":               {edited(`"kid"`, `"crit":["b64"],"kid"`), "crit"},
		"no kid":             {edited(`"kid"`, `"jku"`), "no kid"},
		"unknown kid":        {edited("gw-sig-1", "gw-sig-9"), `unknown signing key "gw-sig-9"`},
		"no typ":             {edited(`"typ"`, `"cty"`), `typ is ""`},
		"invite":             {edited("tenon-access", "tenon-invite"), `typ is "tenon-invite" where tenon-access is needed`},
		"other deployment":   {edited("deployment", "another"), "aud"},
		"expired":            {edited("1700000060", "1700000000"), "expired at 2023-11-14T22:13:20Z"},
		"no exp":             {edited(`"exp"`, `"nbf"`), "expired"},
		"no tid":             {edited(`"tid"`, `"org"`), "no tid"},
		"malformed scope":    {edited(`"t:`, `"system:`), "malformed"},
	} {
		t.Run(name, func(t *testing.T) {
			claims, err := a.Verify([]byte(c.compact), now, Access)
			wantRefusal(t, err, c.cause)
			if n := len(a.ring.Load().cache.entries); claims != nil || n != 1 {
				t.Errorf("got claims %v, and %d tokens in the cache", claims, n)
			}
		})
	}
}

func TestMintRefusesWhatCouldNotBeVerified(t *testing.T) {
	huge := access()
	huge.Subject = strings.Repeat("x", MaxSize)
	for name, c := range map[string]Claims{"too large": huge, "no type": {Tenant: tenant}, "no tenant": {Type: Access}} {
		if _, err := newAuthority().Mint(c); err == nil {
			t.Errorf("%s: minted", name)
		}
	}
	if _, err := NewAuthority("", "", nil).Mint(access()); err == nil {
		t.Error("minted with no key")
	}
}

func TestIssuerMayChange(t *testing.T) {
	moved := NewAuthority("https://moved.example", "deployment", []Key{key1})
	if _, err := moved.Verify(mint(t, newAuthority(), access()), now, Access); err != nil {
		t.Error(err)
	}
}

func TestRotation(t *testing.T) {
	a := newAuthority()
	old := mint(t, a, access())
	a.SetKeys([]Key{key1, key2})
	fresh := mint(t, a, access())
	if _, kid, err := Verify(string(fresh), Access, a.PublicKey); err != nil || kid != key2.ID {
		t.Fatalf("signed by %s, %v", kid, err)
	}
	if _, err := a.Verify(old, now, Access); err != nil {
		t.Fatal(err)
	}

	var wg sync.WaitGroup
	for range 4 {
		wg.Go(func() {
			for range 50 {
				_, _ = a.Verify(old, now, Access) // either outcome, while the key is being retired
				if _, err := a.Verify(fresh, now, Access); err != nil {
					t.Error(err)
				}
			}
		})
	}
	a.SetKeys([]Key{key2})
	wg.Wait()
	_, err := a.Verify(old, now, Access)
	wantRefusal(t, err, "unknown signing key")
}

func TestOnlyTheSigningKeyIsPrecomputed(t *testing.T) {
	a := newAuthority()
	a.SetKeys([]Key{key1, key2})
	if a.PublicKey(key1.ID) != key1.Private.Public() {
		t.Error("the retired key is not the plain one")
	}
	if a.PublicKey(key2.ID) == key2.Private.Public() {
		t.Error("the signing key is the plain one")
	}
}

func BenchmarkMint(b *testing.B) {
	a, c := newAuthority(), access()
	for b.Loop() {
		mint(b, a, c)
	}
}

func BenchmarkVerify(b *testing.B) {
	a := newAuthority()
	compact := mint(b, a, access())
	verify := func(b *testing.B) {
		if _, err := a.Verify(compact, now, Access); err != nil {
			b.Error(err)
		}
	}
	b.Run("first", func(b *testing.B) {
		for b.Loop() {
			a.ring.Load().cache = newCache(cacheSize, cacheSizePerTenant)
			verify(b)
		}
	})
	b.Run("remembered", func(b *testing.B) {
		b.ReportAllocs()
		for b.Loop() {
			verify(b)
		}
	})
	b.Run("remembered-parallel", func(b *testing.B) {
		b.RunParallel(func(pb *testing.PB) {
			for pb.Next() {
				verify(b)
			}
		})
	})
}
