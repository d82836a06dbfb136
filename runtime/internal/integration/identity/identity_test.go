package identity_test

import (
	"maps"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/hybrid"
	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/internal/keyfile"
	"github.com/tenon-gateway/tenon/internal/token"
	. "github.com/tenon-gateway/tenon/runtime/internal/integration/harness"
	"github.com/tenon-gateway/tenon/storage"
)

func signingKeyFile(t *testing.T, key *hybrid.PrivateKey) Option {
	path := filepath.Join(t.TempDir(), "signing.key")
	Check(t, keyfile.WriteHybrid(path, key))
	return func(c *Config) { c.SigningKeyFile = path }
}

func TestInit(t *testing.T) {
	var ahead atomic.Int64
	g := Start(t, func(c *Config) {
		c.Now = func() time.Time { return time.Now().Add(time.Duration(ahead.Load())) }
	})
	offer := func(k *keyfile.Tenant) Object {
		return Object{"did": k.DID(), "hybrid_key": k.Hybrid.Public().String()}
	}

	// The token is for the whole tenant, for an hour.
	a := g.SignUp()
	claims := ClaimsOf(t, a.Token)
	for name, want := range map[string]string{"iss": g.URL(), "tid": a.ID.String(), "did": a.Key.DID().String(), "scope": "t:" + a.ID.String() + ":*"} {
		Equal[any](t, name, claims[name], want)
	}
	Equal(t, "lifetime", claims["exp"].(float64)-claims["iat"].(float64), 3600)
	var profile Object
	a.DoAt(a.ID.String(), "GET", "", nil).Into(&profile)
	Equal[any](t, "status", profile["status"], "active")
	c := g.Challenge(Object{"did": "did:key:z6MkpTHR8VNsBxYAAWHut2Geadd9jSwuBV8xRoAnwWsdvktH"})
	Equal(t, "tenant ID", c.TenantID, "8f6a0c2a-728d-5d0e-9a96-e592366492f8")

	// A challenge works once, even when its answers race.
	answer, accepted := g.Answer(keyfile.NewTenant()), 0
	replies := Async(8, func(int) *Reply { return g.Do("POST", InitPath, answer) })
	for range 8 {
		if r := <-replies; r.Status == 200 {
			accepted++
			Equal(t, "Cache-Control", r.Header.Get("Cache-Control"), "no-store")
		} else {
			r.Fails(fault.Unauthenticated, "used")
		}
	}
	Equal(t, "accepted answers", accepted, 1)

	// It lasts five minutes.
	early, late := g.Answer(a.Key), g.Answer(a.Key)
	ahead.Store(int64(4 * time.Minute))
	g.Do("POST", InitPath, early).OK()
	ahead.Store(int64(5 * time.Minute))
	g.Do("POST", InitPath, late).Fails(fault.Unauthenticated, "expired")
	ahead.Store(0)

	// Its message holds every field of the first step, and none can be swapped afterwards.
	key := keyfile.NewTenant()
	c = g.Challenge(offer(key))
	for field, value := range (Object{"did": a.Key.DID(), "hybrid_key": a.Key.Hybrid.Public().String(), "invite": "x", "self_managed": true}) {
		application := offer(key)
		application[field] = value
		other := g.Challenge(application)
		if stripTimes(other.Message) == stripTimes(c.Message) {
			t.Errorf("the message does not depend on %s", field)
		}
		body, _, _ := strings.Cut(other.Challenge, ".")
		_, mac, _ := strings.Cut(c.Challenge, ".")
		other.Challenge = body + "." + mac
		g.Do("POST", InitPath, other.SignedBy(key.Identity, key.Hybrid)).Fails(fault.Unauthenticated, "did not issue")
	}
	Equal(t, "the same application", stripTimes(g.Challenge(offer(key)).Message), stripTimes(c.Message))
	g.Do("POST", InitPath, c.SignedBy(a.Key.Identity, key.Hybrid)).Fails(fault.Unauthenticated, "signature")
	g.Do("POST", InitPath, c.SignedBy(key.Identity, nil)).Fails(fault.Unauthenticated, "hybrid_signature")
	g.Do("POST", InitPath, c.SignedBy(key.Identity, key.Hybrid)).OK()

	// The hybrid key is pinned: the DID's key can neither drop nor replace it.
	thief := &keyfile.Tenant{Identity: key.Identity, Hybrid: hybrid.GenerateKey()}
	g.Do("POST", InitPath, g.Answer(thief)).Fails(fault.Unauthenticated, key.Hybrid.Public().Kid())
	c = g.Challenge(Object{"did": key.DID()})
	g.Do("POST", InitPath, c.SignedBy(key.Identity, nil)).Fails(fault.Unauthenticated, "hybrid_signature is missing")
	g.Do("POST", InitPath, c.SignedBy(key.Identity, key.Hybrid)).OK()

	// Without one, the DID alone logs in.
	plain := keyfile.NewTenant()
	for range 2 {
		g.Do("POST", InitPath, g.Challenge(Object{"did": plain.DID()}).SignedBy(plain.Identity, nil)).OK()
	}

	invited := keyfile.NewTenant()
	c = g.Challenge(Object{"did": invited.DID(), "invite": "made up"})
	g.Do("POST", InitPath, c.SignedBy(invited.Identity, nil)).Fails(fault.EnrollmentDenied, "invite")

	for _, bad := range []struct {
		body any
		code fault.Code
		word string
	}{
		{Object{"did": "did:web:example.com"}, fault.BadRequest, "web"},
		{Object{"did": "did:key:zQ3shokFTS3brHcDQrn82RUDfCZESWL1ZdCEJwekUDPQiYBme"}, fault.BadRequest, "secp256k1"},
		{Object{"did": id.MockDID}, fault.EnrollmentDenied, "reserved"},
		{Object{"did": key.DID(), "hybrid_key": "AAAA"}, fault.BadRequest, "hybrid_key"},
		{Object{"did": key.DID(), "hybridkey": "AAAA"}, fault.BadRequest, "hybridkey"},
		{Object{"did": key.DID(), "invite": strings.Repeat("x", token.MaxSize+1)}, fault.TooLarge, "invite"},
		{Object{"did": 7}, fault.BadRequest, "did"},
		{Object{"signature": "AAAA"}, fault.BadRequest, "challenge"},
		{nil, fault.BadRequest, "did"},
		{"[]", fault.BadRequest, "object"},
		{"{} {}", fault.BadRequest, "JSON"},
	} {
		g.Do("POST", InitPath, bad.body).Fails(bad.code, bad.word)
	}
}

// stripTimes drops the lines that differ between any two messages.
func stripTimes(message string) (rest string) {
	for line := range strings.Lines(message) {
		if name, _, _ := strings.Cut(line, ":"); name != "Nonce" && name != "Issued At" && name != "Expiration Time" {
			rest += line
		}
	}
	return rest
}

type countingLog struct {
	storage.Log
	writes *atomic.Int64
}

func (l countingLog) Append(writes []storage.Write) error {
	l.writes.Add(int64(len(writes)))
	return l.Log.Append(writes)
}

func TestFirstStepOfInitStoresNothing(t *testing.T) {
	var writes atomic.Int64
	g := Start(t, func(c *Config) {
		c.WrapLog = func(disk storage.Log) storage.Log { return countingLog{disk, &writes} }
	})
	before := writes.Load()
	answer := g.Answer(keyfile.NewTenant())
	Check(t, g.Engine.Store.Flush())
	Equal(t, "writes after step 1", writes.Load(), before)
	g.Do("POST", InitPath, answer).OK()
	Equal(t, "step 2 writes", writes.Load() > before, true)
}

func TestChallengeNamesThePublicURL(t *testing.T) {
	g, key := Start(t), keyfile.NewTenant()
	body := ToJSON(Object{"did": key.DID()})
	var c Challenge
	g.Dial().Send("POST %s HTTP/1.1\r\nHost: evil.example\r\nX-Forwarded-Host: evil.example\r\nContent-Length: %d\r\n\r\n%s", InitPath, len(body), body).Reply().Into(&c)
	if strings.Contains(c.Message, "evil") || !strings.Contains(c.Message, g.URL()) {
		t.Fatalf("message for %s:\n%s", g.URL(), c.Message)
	}
	used, addr := g.Answer(key), g.Address()
	g.Do("POST", InitPath, used).OK()

	g.Restart(func(c *Config) { c.Listen = addr })
	g.Do("POST", InitPath, used).Fails(fault.Unauthenticated, "used")

	g.Restart(func(c *Config) { c.PublicURL = "http://" + addr + "/elsewhere/" })
	Equal(t, "URL", g.URL(), "http://"+addr+"/elsewhere")
	body = ToJSON(c.SignedBy(key.Identity, key.Hybrid))
	g.Dial().Send("POST %s HTTP/1.1\r\nHost: %s\r\nContent-Length: %d\r\n\r\n%s", InitPath, addr, len(body), body).Reply().Fails(fault.Unauthenticated, "signature")

	g.Restart(func(c *Config) { c.PublicURL, c.Listen = "", "localhost:0" })
	Equal(t, "a listen address by name stays one", strings.HasPrefix(g.URL(), "http://localhost:"), true)
}

func TestAllowlistAndDefaultTenant(t *testing.T) {
	listed := keyfile.NewTenant()
	g := Start(t, func(c *Config) { c.OpenEnrollment, c.AllowDIDs = false, []string{listed.DID().String()} })
	g.Do("POST", InitPath, g.Answer(keyfile.NewTenant())).Fails(fault.EnrollmentDenied, "operator")
	g.LogIn(listed).DoAt("default", "GET", "", nil).Fails(fault.TenantDenied)

	path := filepath.Join(g.Config.DataDir, keyfile.DefaultTenantFile)
	info, err := os.Stat(path)
	Check(t, err)
	Equal(t, "mode of the key", info.Mode().Perm(), 0o600)
	owner := g.DefaultTenant()
	owner.DoAt("default", "PUT", "/kv/k", "v").Want(204)

	// The operator takes the key off the machine, and empties the list.
	Check(t, os.Remove(path))
	g.Restart(func(c *Config) { c.AllowDIDs = nil })
	Equal(t, "value", g.LogIn(owner.Key).DoAt("default", "GET", "/kv/k", nil).OK().Text(), "v")
	g.LogIn(listed)

	// Another key in that place names another default tenant.
	Check(t, keyfile.WriteTenant(path, keyfile.NewTenant()))
	g.Restart()
	g.DefaultTenant().DoAt("default", "GET", "/kv/k", nil).Fails(fault.NotFound)
	owner.DoAt("default", "GET", "/kv/k", nil).Fails(fault.TenantDenied)
}

func TestTokensThatAreRefused(t *testing.T) {
	key := hybrid.GenerateKey()
	useKey := signingKeyFile(t, key)
	g := Start(t, useKey)
	a := g.SignUp()

	var jwks struct{ Keys []hybrid.JWK }
	g.Do("GET", "/.well-known/jwks.json", nil).Into(&jwks)
	Equal(t, "keys", len(jwks.Keys), 1)
	Equal(t, "key", jwks.Keys[0], hybrid.JWK{Kty: "AKP", Alg: "Ed25519+ML-DSA-65", Pub: key.Public().String(), Kid: "gw-sig-1"})

	forge := func(headerEdits, claimEdits Object) string {
		header, claims := Object{"alg": hybrid.Alg, "kid": "gw-sig-1", "typ": "tenon-access"}, ClaimsOf(t, a.Token)
		maps.Copy(header, headerEdits)
		maps.Copy(claims, claimEdits)
		signed := ToBase64([]byte(ToJSON(header))) + "." + ToBase64([]byte(ToJSON(claims)))
		return signed + "." + ToBase64(key.Sign([]byte(signed)))
	}
	signed := a.Token[:strings.LastIndexByte(a.Token, '.')]
	good, foreign := JWSPart(t, a.Token, 2), hybrid.GenerateKey().Sign([]byte(signed))
	const split = 3309
	a.Do("GET", "", nil).OK() // so that the real token is in the cache
	a.Bearing(forge(nil, nil)).Do("GET", "", nil).OK()

	for _, c := range []struct{ compact, word string }{
		{signed + "." + ToBase64(append(good[:split:split], foreign[split:]...)), "signature"},
		{signed + "." + ToBase64(append(foreign[:split:split], good[split:]...)), "signature"},
		{signed + "." + ToBase64(good[:split]), "signature"},
		{signed + "." + ToBase64(good[split:]), "signature"},
		{forge(Object{"alg": "EdDSA"}, nil), "alg"},
		{forge(Object{"alg": "none"}, nil), "alg"},
		{forge(Object{"kid": "gw-sig-2"}, nil), "gw-sig-2"},
		{forge(Object{"typ": "tenon-runtime"}, nil), "typ"},
		{forge(Object{"typ": "tenon-release"}, nil), "typ"},
		{forge(nil, Object{"exp": time.Now().Unix() - 1}), "expired"},
		{forge(nil, Object{"inc": "another life"}), "no longer exists"},
		{Start(t, useKey).LogIn(a.Key).Token, "another deployment"},
		{"", "token"},
	} {
		r := a.Bearing(c.compact).Do("GET", "", nil).Fails(fault.Unauthenticated, c.word)
		Equal(t, "WWW-Authenticate", r.Header.Get("WWW-Authenticate"), `Bearer realm="tenon"`)
	}

	g.Stop()
	config := g.Config
	config.SigningKeyFile = ""
	WantOpenError(t, config.Config, "--signing-key")
	signingKeyFile(t, hybrid.GenerateKey())(&config)
	WantOpenError(t, config.Config, "--signing-key is not the key")
	g.Restart()
	a.Do("GET", "", nil).OK()
}

func TestMinting(t *testing.T) {
	g := Start(t)
	a := g.SignUp()
	own := "t:" + a.ID.String() + ":"
	mint := func(by *Tenant, scope string) *Reply {
		return by.Do("POST", "/tokens", Object{"sub": "job", "scopes": []string{scope}})
	}

	writer := a.Mint("shadow:write")
	writer.Do("PUT", "/kv/k", "v").Want(204)
	writer.Do("GET", "/kv/k", nil).Fails(fault.ScopeDenied, "shadow:read")
	mint(writer, own+"shadow:write").Fails(fault.ScopeDenied, "tenants:admin")
	a.Mint("*:read").Do("GET", "/kv/k", nil).OK()
	a.Mint("shadow:*").Do("GET", "/tools", nil).Fails(fault.ScopeDenied)

	admin := a.Mint("tenants:admin", "shadow:read")
	admin.Do("GET", "", nil).Fails(fault.ScopeDenied) // no verb implies another
	for _, wider := range []string{"*", "*:*", "*:read", "shadow:*", "shadow:write"} {
		mint(admin, own+wider).Fails(fault.ScopeDenied, "wider")
	}
	var issued struct {
		Token, JTI string
		ExpiresAt  int64 `json:"expires_at"`
	}
	admin.Do("POST", "/tokens", Object{"sub": "job", "scopes": []string{own + "shadow:read"}, "ttl_seconds": 86400}).Into(&issued)
	Equal[any](t, "a token ends with its minter", float64(issued.ExpiresAt), ClaimsOf(t, admin.Token)["exp"])
	Equal[any](t, "jti", issued.JTI, ClaimsOf(t, issued.Token)["jti"])

	mint(a, "t:"+g.SignUp().ID.String()+":tools:read").Fails(fault.ScopeDenied)
	for _, malformed := range []string{"", "devices:read", "t:*:tools:read", "system:admin", own + "tools", own + "files:read",
		own + "tools:run", own + "tools:read:x", own + "tools:read " + own + "*"} {
		mint(a, malformed).Fails(fault.BadRequest, "scope")
	}
	for _, c := range []struct {
		field string
		value any
	}{{"sub", ""}, {"scopes", nil}, {"scopes", own + "*"}, {"ttl_seconds", 0}, {"ttl_seconds", 1 << 62}, {"ttl_seconds", 1.5}, {"ttl", 60}} {
		body := Object{"sub": "job", "scopes": []string{own + "*"}}
		body[c.field] = c.value
		a.Do("POST", "/tokens", body).Fails(fault.BadRequest, c.field)
	}

	for range 8 {
		a = a.Mint("*")
	}
	mint(a, own+"*").Fails(fault.ScopeDenied, "8 deep")
}
