package audit_test

import (
	"net/http"
	"testing"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/runtime"
	. "github.com/tenon-gateway/tenon/runtime/internal/integration/harness"
	"github.com/tenon-gateway/tenon/sdk/client"
	"github.com/tenon-gateway/tenon/storage"
)

// mendsHead damages the admin log of a tenant whose gateway serves it, and has verify mend that.
func mendsHead(t *testing.T, a *Tenant, verify func() (client.Verification, error)) {
	data := a.Inside().Tenant.Data
	b := data.NewBatch()
	b.Put(data.Table("audit:admin"), storage.JournalHead, []byte("damaged"), 0)
	Check(t, b.Commit())
	Eventually(t, "the log takes no rows", func() bool {
		code, message := a.Do("DELETE", "/kv", nil).Failure()
		return code == fault.Unavailable && message[len(message)-len("tenon verify"):] == "tenon verify"
	})

	v, err := verify()
	Check(t, err)
	Equal(t, "logs found", len(v.DamagedLogs), 1)
	Equal(t, "it is mended", v.DamagedLogs[0].IsMended, true)
	a.Do("DELETE", "/kv", nil).Want(http.StatusNoContent)
	Equal(t, "the record", a.PayloadsOf("admin", "log_mended")[0]["damaged_head"], any("64616d61676564"))
	a.Do("GET", "/audit/admin/checkpoint", nil).OK()
}

func TestVerifyMendsAnAuditHead(t *testing.T) {
	t.Parallel()
	g := Start(t)
	mendsHead(t, g.SignUp(), func() (client.Verification, error) { return client.NewOperator(g.Config.DataDir).Verify(t.Context()) })
	mendsHead(t, g.SignUp(), func() (client.Verification, error) {
		g.Stop()
		defer g.Restart()
		return runtime.Verify(t.Context(), g.Config.DataDir)
	})
}

func TestVerifyMendsAnAuditHeadInACluster(t *testing.T) {
	members := StartCluster(t, 3)
	a := members[0].SignUp()
	for _, g := range members {
		if g.Owns(a) {
			mendsHead(t, a.At(g), func() (client.Verification, error) { return client.NewOperator(g.Config.DataDir).Verify(t.Context()) })
			return
		}
	}
	t.Fatal("no member owns the tenant")
}
