package identity_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/tenon-gateway/tenon/actors"
	"github.com/tenon-gateway/tenon/internal/chain"
	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/hybrid"
	"github.com/tenon-gateway/tenon/internal/keyfile"
	"github.com/tenon-gateway/tenon/internal/token"
	. "github.com/tenon-gateway/tenon/runtime/internal/integration/harness"
	"github.com/tenon-gateway/tenon/sdk/client"
)

func TestRetiringAKeyEndsItsTokensOfEveryType(t *testing.T) {
	t.Parallel()
	g := Start(t)
	old := g.SignUp().WithProbe()
	device := old.NewDevice()
	minted, runtime, link, visitor := old.Mint("*"), device.LogIn(), device.Connect(), old.Visit("n")
	invite, code, ticket := old.Invitation().Invite, old.LoginCode(), old.EnrollToken()
	minted.Do("GET", "", nil).OK()

	g.Retire("gw-sig-1", false).Fails(fault.Conflict, "rotate")
	g.Retire("gw-sig-2", true).Fails(fault.NotFound)
	g.OverSocket("POST", "/keys/rotate", nil).OK()
	a := g.LogIn(old.Key)
	kept := a.Mint("tools:read")
	for range 2 {
		g.Retire("gw-sig-1", false).Want(http.StatusNoContent)
	}
	visitor.IsClosed(actors.ClosePolicy, "retired")
	link.Closes(actors.ClosePolicy, "retired")

	for _, g := range []*Gateway{g, Restored(t, g.OverSocket("GET", "/backup", nil).OK().Body)} {
		for _, holder := range []*Tenant{old, minted, runtime} {
			holder.At(g).Do("GET", device.Path("/shadow"), nil).Fails(fault.Unauthenticated, "retired")
		}
		g.PresentInvite(keyfile.NewTenant(), invite).Fails(fault.EnrollmentDenied, "retired")
		g.Redeem(code).Fails(fault.Unauthenticated, "retired")
		_, message := g.Do("POST", "/v1/devices/enroll", DeviceEnrollment(ticket, hybrid.GenerateKey())).Failure()
		Equal(t, "the enrollment is refused for its key", strings.Contains(message, "retired"), true)
		Equal(t, "listed tokens", ToJSON(a.At(g).LiveTokens()), ToJSON([]string{kept.JTI()}))
	}
	device.LogIn()

	g.Retire("gw-sig-2", true).Want(http.StatusNoContent)
	g.Restart()
	kept.Do("GET", "/tools", nil).Fails(fault.Unauthenticated, "retired")
	Equal(t, "the key that signs", token.KidOf(g.LogIn(a.Key).Token), "gw-sig-3")
}

func TestARetiredKeyFileSignsNothingMore(t *testing.T) {
	t.Parallel()
	stolen := hybrid.GenerateKey()
	stolenFile, rotating := signingKeyFile(t, stolen), func(c *Config) { c.RotateSigningKey = true }
	g := Start(t, stolenFile)
	a := g.SignUp()
	var proof chain.Proof
	a.Do("GET", "/audit/safety/checkpoint", nil).Into(&proof) // of no rows, so it is a whole export
	g.Retire("gw-sig-1", true).Fails(fault.Conflict, "--rotate-signing-key")

	// The same key comes back as gw-sig-3, and is retired under both names.
	g.Restart(signingKeyFile(t, hybrid.GenerateKey()), rotating)
	g.Restart(stolenFile)
	g.Retire("gw-sig-1", false).Fails(fault.Conflict, "gw-sig-3")
	g.Restart(signingKeyFile(t, hybrid.GenerateKey()))
	g.Retire("gw-sig-1", false).Want(http.StatusNoContent)
	for _, kid := range []string{"gw-sig-1", "gw-sig-3"} {
		forged, err := token.Sign(stolen, kid, token.Access, ClaimsOf(t, a.Token))
		Check(t, err)
		a.Bearing(forged).Do("GET", "", nil).Fails(fault.Unauthenticated, "retired")
	}

	verify := func() client.AuditVerdict {
		t.Helper()
		jwks := g.Do("GET", "/.well-known/jwks.json", nil).OK().Body
		verdicts, err := client.VerifyAuditExport(strings.NewReader(ToJSON(proof)), "", client.AuditCheck{Log: "safety", JWKS: jwks})
		Check(t, err)
		return verdicts[0]
	}
	earlier := verify()
	Check(t, earlier.Err)
	Equal(t, "the verdict names the retired key", earlier.Head.Retired["gw-sig-1"] > 0, true)
	point := ClaimsOf(t, proof.Checkpoint)
	point["signed_at"] = time.Now().Add(time.Minute).Unix()
	late, err := token.Sign(stolen, "gw-sig-1", token.Checkpoint, point)
	Check(t, err)
	proof.Checkpoint = late
	refusal := fmt.Sprint(verify().Err)
	Equal(t, refusal, strings.Contains(refusal, "after its retirement"), true)

	g.Stop()
	stolenFile(&g.Config)
	WantOpenError(t, g.Config.Config, "has been retired")
}

func TestStoredCheckpointsOfARetiredKeyAreSignedAgain(t *testing.T) {
	t.Parallel()
	g := Start(t)
	a := g.SignUp()
	var before, after chain.Proof
	a.Do("GET", "/audit/safety/checkpoint", nil).Into(&before)
	g.Retire("gw-sig-1", true).Want(http.StatusNoContent)
	g.LogIn(a.Key).Do("GET", "/audit/safety/checkpoint", nil).Into(&after)
	Equal(t, "the signer", token.KidOf(after.Checkpoint), "gw-sig-2")
	Equal(t, "what is signed", string(JWSPart(t, after.Checkpoint, 1)), string(JWSPart(t, before.Checkpoint, 1)))
}
