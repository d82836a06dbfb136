package cluster_test

import (
	"bytes"
	"net/http"
	"path/filepath"
	"slices"
	"testing"

	"github.com/tenon-gateway/tenon/actors"
	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/token"
	. "github.com/tenon-gateway/tenon/runtime/internal/integration/harness"
	"github.com/tenon-gateway/tenon/storage"
)

func TestKeysChangeWhileAClusterServes(t *testing.T) {
	t.Parallel()
	emptyDir := t.TempDir() // first, so that it is removed after the members have stopped
	members := StartCluster(t, 3, Quietly)
	old := members[0].SignUp()
	old.Upload(Probe().With("secrets", []string{"key"})).OK()
	old.Do("PUT", "/secrets/key", "hush").Want(http.StatusNoContent)
	at := slices.IndexFunc(members, func(g *Gateway) bool { return g.Owns(old) })
	owner, second, third := members[at], members[(at+1)%3], members[(at+2)%3]
	visitor := old.At(third).Visit("n")

	// Two members rotate at once, and neither's key is lost.
	rotations := Async(2, func(i int) *Reply { return []*Gateway{second, third}[i].OverSocket("POST", "/keys/rotate", nil) })
	for len(rotations) < 2 {
		owner.LogIn(old.Key).At(third).Do("GET", "", nil).OK()
	}
	one, another := <-rotations, <-rotations
	Equal(t, "both have a kid of their own", one.OK().Text() != another.OK().Text(), true)
	a := second.LogIn(old.Key)
	Equal(t, "the key that signs", token.KidOf(a.Token), "gw-sig-3")
	old.At(owner).Do("GET", "", nil).OK()

	second.Retire("gw-sig-1", false).Want(http.StatusNoContent)
	for _, g := range members {
		old.At(g).Do("GET", "", nil).Fails(fault.Unauthenticated, "retired")
		a.At(g).Do("GET", "", nil).OK()
	}
	visitor.IsClosed(actors.ClosePolicy, "retired")

	// A member misses a change, and comes back with the same key file and an empty disk.
	third.Stop()
	second.Retire("gw-sig-3", true).Want(http.StatusNoContent)
	third.Config.DataDir, third.Config.RotateSigningKey = emptyDir, true
	OpenMembers(third)
	AwaitBalance(members...)
	dir := filepath.Join(t.TempDir(), "data")
	Check(t, storage.Restore(t.Context(), dir, bytes.NewReader(backUp(third))))
	single := Start(t, InDir(dir), Quietly, func(c *Config) { c.SigningKeyFile = third.Config.SigningKeyFile })
	for _, g := range []*Gateway{third, single} {
		old.At(g).Do("GET", "", nil).Fails(fault.Unauthenticated, "retired")
		a.At(g).Do("GET", "", nil).Fails(fault.Unauthenticated, "retired")
		b := g.LogIn(a.Key)
		Equal(t, "the key that signs", token.KidOf(b.Token), "gw-sig-4")
		Equal(t, "secret", b.Run("n", Step{"secret_get", "key", nil}).Last(), Found("hush"))
	}

	// A backup is not enough to sign.
	single.Stop()
	single.Config.SigningKeyFile = ""
	WantOpenError(t, single.Config.Config, "pass that file")
}
