package deploy_test

import (
	"net/http"
	"testing"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/release"
	. "github.com/tenon-gateway/tenon/runtime/internal/integration/harness"
)

func naming(a *Tenant) func(*release.Release) {
	var profile struct {
		GatewayID string `json:"gateway_id"`
	}
	a.Do("GET", "", nil).Into(&profile)
	Equal[any](a.G.T, "the gateway's ID", profile.GatewayID, ClaimsOf(a.G.T.(*testing.T), a.Token)["aud"])
	return func(r *release.Release) { r.Gateway = profile.GatewayID }
}

func requireID(a *Tenant, on bool) *Reply {
	return a.Do("PATCH", "", Object{"require_gateway_id": on})
}

func TestAReleaseForAnotherGatewayIsRefused(t *testing.T) {
	t.Parallel()
	production := Start(t).SignUp()
	staging := Start(t).LogIn(production.Key)
	ci, here, there := production.Mint("tools:write", "tenants:admin"), naming(production), naming(staging)
	old := Answering("p", 1)
	production.Upload(old).OK()
	production.UploadAs(Answering("p", 2), production.Sign(Answering("p", 2), here)).OK()

	replayed := staging.Sign(old.At(7), there)
	staging.UploadAs(old, replayed).OK()
	ci.UploadAs(old, replayed).Fails(fault.UntrustedRelease, "another gateway")

	requireID(ci, true).OK()
	ci.Upload(old.At(7)).Fails(fault.UntrustedRelease, "no gateway_id")
	reactivate(ci, old.At(7)).Fails(fault.UntrustedRelease, "no gateway_id")
	requireID(ci, false).Fails(fault.ScopeDenied, "straight from init")
	Equal(t, "what serves", production.AnsweringVersion("p"), 2)

	// The ID and the requirement outlast a new key, a restore and so a new URL.
	production.G.OverSocket("POST", "/keys/rotate", nil).OK()
	restored := production.At(Restored(t, production.G.OverSocket("GET", "/backup", nil).OK().Body))
	restored.Upload(old.At(3)).Fails(fault.UntrustedRelease, "no gateway_id")
	restored.UploadAs(old, restored.Sign(old.At(3), here)).OK()
	requireID(restored, false).OK()
	restored.Upload(old.At(4)).OK()
	rows := restored.PayloadsOf("admin", "tenant_updated")
	Equal(t, "rows", ToJSON([]any{rows[0]["require_gateway_id"], rows[1]["require_gateway_id"]}), "[true,false]")
}

func TestOnlyAnImportBringsAnotherGatewaysRelease(t *testing.T) {
	t.Parallel()
	a := Start(t).SignUp()
	first, oldGateway := Answering("p", 1), naming(a)
	requireID(a, true).OK()
	a.UploadAs(first, a.Sign(first, oldGateway)).OK()
	file := a.Do("GET", "/export", nil).OK().Body

	b := Start(t).LogIn(a.Key)
	b.Mint("*").Do("POST", "/import", file).Fails(fault.ScopeDenied, "straight from init")
	b.Do("POST", "/import", file).OK()
	b.G.Restart()
	Equal(t, "what serves", b.AnsweringVersion("p"), 1)

	second := Answering("p", 2)
	b.UploadAs(second, b.Sign(second, oldGateway)).Fails(fault.UntrustedRelease, "another gateway")
	b.Upload(second).Fails(fault.UntrustedRelease, "no gateway_id")
	b.UploadAs(second, b.Sign(second, naming(b))).OK()
	b.UploadAs(first, b.Sign(first.At(3), naming(b))).OK()
	Equal(t, "what serves after a rollback", b.AnsweringVersion("p"), 1)

	b.Do("DELETE", "/plugins/p", nil).Want(http.StatusNoContent)
	b.Do("POST", "/import", file).Fails(fault.Conflict, "already has data")
}
