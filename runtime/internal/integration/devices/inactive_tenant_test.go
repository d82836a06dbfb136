package devices_test

import (
	"net/http"
	"testing"

	"github.com/tenon-gateway/tenon/internal/fault"
	. "github.com/tenon-gateway/tenon/runtime/internal/integration/harness"
)

func TestADeviceLogsInOnlyWhileItsTenantIsActive(t *testing.T) {
	t.Parallel()
	parent := Start(t).SignUp()
	a := parent.Enrol(false)
	d := a.NewDevice()
	logIn := func() *Reply { return d.Present(d.Assertion()) }

	for _, suspended := range []*Tenant{a, parent} {
		suspended.Manage("POST", "/suspend", nil).Want(http.StatusNoContent)
		logIn().Fails(fault.TenantInactive, "suspended")
		suspended.Manage("POST", "/resume", nil).Want(http.StatusNoContent)
		logIn().OK()
	}
	parent.PutInStatus(a, "suspended").OK()
	logIn().Fails(fault.TenantInactive, "suspended")
	parent.PutInStatus(a, "active").OK()
	logIn().OK()
	Equal(t, "tokens issued", len(a.PayloadsOf("runtime_token", "runtime_token_issued")), 3)

	a.Do("DELETE", "", nil).Want(http.StatusNoContent)
	logIn().Fails(fault.TenantInactive, "deleted")
}
