package release

import (
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/hybrid"
	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/internal/testenv"
	"github.com/tenon-gateway/tenon/internal/token"
)

var (
	root    = hybrid.GenerateKey()
	content = strings.Repeat("ab", 32)
	module  = []byte("\x00asm\x01\x00\x00\x00")
)

func roots(kid string) *hybrid.PublicKey {
	if kid != root.Public().Kid() {
		return nil
	}
	return root.Public()
}

func wantID(canonical []byte) string {
	return fmt.Sprintf("%x", sha256.Sum256(fmt.Appendf(nil, `{"manifest":%s,"module_sha256":"%x"}`, canonical, sha256.Sum256(module))))
}

func TestContentIDAgainstJCSVectors(t *testing.T) {
	for _, name := range []string{"arrays", "french", "structures", "unicode", "values", "weird"} {
		got, err := ContentID(testenv.Vector(t, "jcs/input/"+name+".json"), module)
		if want := wantID(testenv.Vector(t, "jcs/output/"+name+".json")); err != nil || got != want {
			t.Errorf("%s: got %s, %v; want %s", name, got, err, want)
		}
	}
}

func TestContentIDIgnoresHowTheManifestWasSaved(t *testing.T) {
	const canonical = `{"a":1,"b":"<"}`
	utf16 := "\xff\xfe" + strings.Join(strings.Split(canonical, ""), "\x00") + "\x00"
	for _, manifest := range []string{canonical, "\ufeff{\r\n \"b\": \"\\u003c\",\r\n \"a\": 1.0\r\n}\r\n", utf16} {
		if got, err := ContentID([]byte(manifest), module); err != nil || got != wantID([]byte(canonical)) {
			t.Errorf("%q: got %s, %v", manifest, got, err)
		}
	}
}

func TestContentIDRefusesAmbiguousInput(t *testing.T) {
	for _, manifest := range []string{"", `{"a":1,"a":2}`, `{},"x":1`, `{"a":"\ud800"}`, `{"a":1e400}`, "\"\xff\""} {
		if _, err := ContentID([]byte(manifest), module); !errors.Is(err, fault.InvalidPlugin) {
			t.Errorf("%q: got %v", manifest, err)
		}
	}
	if _, err := ContentIDOf([]byte("{}"), strings.ToUpper(content)); !errors.Is(err, fault.InvalidPlugin) {
		t.Errorf("upper-case hash: got %v", err)
	}
}

func TestSignAndVerify(t *testing.T) {
	name, _ := id.ParseName("counter")
	for want, r := range map[string]Release{
		`{"name":"counter","version":1,"content_id":"` + content + `"}`: {Name: name, Version: 1, ContentID: content},

		`{"tenant_id":"` + id.MockTenant.String() + `","name":"counter","version":9007199254740991,"content_id":"` + content + `"}`: {id.MockTenant, name, MaxVersion, content, ""},
	} {
		compact, err := Sign(root, r)
		if err != nil {
			t.Fatal(err)
		}
		if payload, _, err := token.Verify(compact, token.Release, roots); err != nil || string(payload) != want {
			t.Errorf("the payload is %s, %v", payload, err)
		}
		if got, kid, err := Verify(compact+"\r\n", roots); err != nil || got != r || kid != root.Public().Kid() {
			t.Errorf("got %+v by %s, %v", got, kid, err)
		}
	}
	if _, err := Sign(root, Release{Name: name, ContentID: content}); err == nil {
		t.Error("signed version 0")
	}
}

func TestVerifyRefuses(t *testing.T) {
	good := `{"name":"counter","version":7,"content_id":"` + content + `"}`
	sign := func(key *hybrid.PrivateKey, kid string, typ token.Type, payload string) string {
		compact, err := token.Sign(key, kid, typ, json.RawMessage(payload))
		if err != nil {
			t.Fatal(err)
		}
		return compact
	}
	kid, stranger := root.Public().Kid(), hybrid.GenerateKey()
	edited := func(from, to string) string {
		return sign(root, kid, token.Release, strings.Replace(good, from, to, 1))
	}
	for name, c := range map[string]struct{ compact, cause string }{
		"not a JWS":         {good, "compact JWS"},
		"a stranger":        {sign(stranger, stranger.Public().Kid(), token.Release, good), "trust roots"},
		"a borrowed kid":    {sign(stranger, kid, token.Release, good), "does not verify"},
		"an access token":   {sign(root, kid, token.Access, good), "typ"},
		"an array":          {edited(good, "[]"), "not a JSON object"},
		"version 0":         {edited("7", "0"), "version must be"},
		"negative version":  {edited("7", "-1"), "version must be"},
		"version 2^53":      {edited("7", "9007199254740992"), "version must be"},
		"version 1.5":       {edited("7", "1.5"), "version must be"},
		"version as string": {edited("7", `"7"`), "version must be"},
		"no name":           {edited(`"name"`, `"title"`), "no name"},
		"name as number":    {edited(`"counter"`, "1"), "name must be a string"},
		"bad name":          {edited("counter", "a:b"), "not a valid name"},
		"bad content ID":    {edited("abab", "abXb"), "content_id"},
		"empty tenant":      {edited("{", `{"tenant_id":"",`), "not a tenant ID"},
	} {
		if _, _, err := Verify(c.compact, roots); !errors.Is(err, fault.UntrustedRelease) || !strings.Contains(err.Error(), c.cause) {
			t.Errorf("%s: got %v, want %q", name, err, c.cause)
		}
	}
}
