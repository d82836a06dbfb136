package archives_test

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/id"
	. "github.com/tenon-gateway/tenon/runtime/internal/integration/harness"
)

func TestATokenNewerThanTheBackupCanBeRevoked(t *testing.T) {
	t.Parallel()
	original := Start(t)
	a, other := original.SignUp(), original.SignUp()
	backup := original.OverSocket("GET", "/backup", nil).OK().Body
	login := original.LogIn(a.Key)
	minted, ofLogin, thief, others := a.Mint("tools:read"), login.Mint("tools:read"), a.Mint("tenants:admin"), other.Mint("tools:read")
	now := time.Now()
	revoke := func(by *Tenant, at time.Time) *Reply { return by.Do("DELETE", "/tokens/"+id.NewULID(at).String(), nil) }
	revoke(a, now).Fails(fault.NotFound)

	g := Restored(t, backup)
	g.Restart()
	a = a.At(g)
	for _, at := range []time.Time{now.Add(-10 * time.Minute), now.Add(time.Hour)} {
		revoke(a, at).Fails(fault.NotFound)
	}
	for _, malformed := range []string{strings.ToUpper(minted.JTI()), minted.JTI()[:25] + "!"} {
		a.Do("DELETE", "/tokens/"+malformed, nil).Fails(fault.NotFound)
	}

	thief = thief.At(g)
	for range 1000 {
		revoke(thief, now).Want(http.StatusNoContent)
	}
	revoke(thief, now).Fails(fault.QuotaExceeded, "1000", "log in")

	for _, holder := range []*Tenant{minted, login, thief, others} {
		a.Revoke(holder.JTI())
	}
	g.Restart()
	for _, holder := range []*Tenant{minted, login, ofLogin, thief} {
		holder.At(g).Do("GET", "/tools", nil).Fails(fault.Unauthenticated, "revoked")
	}
	others.At(g).Do("GET", "/tools", nil).OK()
}
