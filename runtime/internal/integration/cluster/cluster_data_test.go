package cluster_test

import (
	"bytes"
	"crypto/rand"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tenon-gateway/tenon/internal/archive"
	"github.com/tenon-gateway/tenon/internal/fault"
	. "github.com/tenon-gateway/tenon/runtime/internal/integration/harness"
	"github.com/tenon-gateway/tenon/sdk/client"
	"github.com/tenon-gateway/tenon/storage"
)

func backUp(g *Gateway) []byte {
	g.T.Helper()
	var backup bytes.Buffer
	Check(g.T, client.NewOperator(g.Config.DataDir).Backup(g.T.Context(), &backup))
	return backup.Bytes()
}

// One cluster serves all steps, since it is slow to start.
func TestDataGoesIntoAClusterAndOutAgain(t *testing.T) {
	t.Parallel()
	large := make([]byte, 1200<<10)
	_, _ = rand.Read(large)
	checkWhole := func(a *Tenant) {
		t.Helper()
		a.CheckFurnished()
		Equal(t, "secret", a.Run("n", Step{"secret_get", "key", nil}).Last(), Found("hush"))
		Equal(t, "a large object", bytes.Equal(a.Do("GET", "/objects/large", nil).OK().Body, large), true)
	}
	single := Start(t)
	a, mover := single.SignUp(), single.SignUp()
	a.Furnish()
	a.Do("PUT", "/secrets/key", "hush").Want(http.StatusNoContent)
	a.Do("PUT", "/objects/large", large).Want(http.StatusNoContent)
	backup := backUp(single)
	forgotten := a.Mint("tools:read")

	members := PlanCluster(t, 3, func(c *Config) { c.PurgeGrace = new(time.Duration) })
	Check(t, storage.Restore(t.Context(), members[1].Config.DataDir, bytes.NewReader(backup)))
	members[1].Config.RotateSigningKey = true
	OpenMembers(members...)
	AwaitBalance(members...)
	owner := func(a *Tenant) int { return slices.IndexFunc(members, func(g *Gateway) bool { return g.Owns(a) }) }
	stranger := func(a *Tenant) *Gateway { return members[(owner(a)+1)%len(members)] }
	for _, g := range members {
		checkWhole(a.At(g))
	}
	a.At(stranger(a)).Revoke(forgotten.JTI())
	forgotten.At(members[0]).Do("GET", "/tools", nil).Fails(fault.Unauthenticated, "revoked")
	status, err := client.NewOperator(members[0].Config.DataDir).Cluster(t.Context())
	Check(t, err)
	Equal(t, "members and shards", [2]int{len(status.Nodes), len(status.Shards)}, [2]int{3, storage.Shards + 1})

	// A tenant moves in and out through a member that does not serve it, and its purge leaves no chunk.
	other := Start(t)
	leaver := other.LogIn(mover.Key)
	leaver.Furnish()
	mover = stranger(mover).LogIn(mover.Key)
	mover.Do("POST", "/import", leaver.Do("GET", "/export", nil).OK().Body).OK()
	mover.At(members[owner(mover)]).CheckFurnished() // which looks into the member's own copy
	back := single.LogIn(mover.Key)
	back.Do("POST", "/import", mover.Do("GET", "/export", nil).OK().Body).OK()
	back.CheckFurnished()
	hasChunks := func() bool {
		stream, err := members[0].Member.JetStream().Stream(t.Context(), "tenon-objects")
		Check(t, err)
		_, err = stream.GetLastMsgForSubject(t.Context(), "tenon.objects."+mover.ID.String()+".>")
		return err == nil
	}
	Equal(t, "chunks before the purge", hasChunks(), true)
	mover.Manage("DELETE", "", nil).Want(http.StatusNoContent)
	Eventually(t, "the tenant is purged", func() bool { return mover.Manage("GET", "", nil).Status == http.StatusNotFound })
	Equal(t, "chunks after the purge", hasChunks(), false)

	// A member backs up what others have acknowledged a moment before.
	a = a.At(members[owner(a)])
	a.Do("PUT", "/objects/late", "first").Want(http.StatusNoContent)
	a.Do("PUT", "/objects/late", "second").Want(http.StatusNoContent)
	backup = backUp(stranger(a))
	for _, r := range ReadArchive(t, archive.Backup, backup) {
		if r.Key == mover.ID.String() || r.Key == "upload:late" {
			t.Errorf("the backup has %s", r.Key)
		}
	}
	dir := t.TempDir()
	Check(t, storage.Restore(t.Context(), dir, bytes.NewReader(backup)))
	b := a.At(Start(t, InDir(dir), func(c *Config) { c.SigningKeyFile = members[0].Config.SigningKeyFile }))
	Equal(t, "stored bytes", b.StoredBytes(), a.StoredBytes())
	Equal(t, "a late object", b.Do("GET", "/objects/late", nil).OK().Text(), "second")
	checkWhole(b)
	b.G.OverSocket("GET", "/cluster", nil).Fails(fault.Conflict, "not part of a cluster")

	// Objects outlast the member that took them.
	gone, left := a.G, a.At(stranger(a))
	gone.Stop()
	Eventually(t, "another member serves the objects", func() bool { return bytes.Equal(left.Do("GET", "/objects/large", nil).Body, large) })
	if err := storage.BackupStopped(t.Context(), gone.Config.DataDir, new(bytes.Buffer)); err == nil || !strings.Contains(err.Error(), "serving") {
		t.Errorf("a backup of a stopped member: %v", err)
	}
}
