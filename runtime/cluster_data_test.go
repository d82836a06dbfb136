package runtime_test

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
	"github.com/tenon-gateway/tenon/runtime"
	"github.com/tenon-gateway/tenon/sdk/client"
	"github.com/tenon-gateway/tenon/storage"
)

func (g *gateway) backUp() []byte {
	g.t.Helper()
	var backup bytes.Buffer
	check(g.t, client.NewOperator(g.config.DataDir).Backup(g.t.Context(), &backup))
	return backup.Bytes()
}

// One cluster serves all steps, since it is slow to start.
func TestDataGoesIntoAClusterAndOutAgain(t *testing.T) {
	t.Parallel()
	large := make([]byte, 1200<<10)
	_, _ = rand.Read(large)
	checkWhole := func(a *tenant) {
		t.Helper()
		a.checkFurnished()
		equal(t, "secret", a.run("n", step{"secret_get", "key", nil}).last(), found("hush"))
		equal(t, "a large object", bytes.Equal(a.do("GET", "/objects/large", nil).ok().body, large), true)
	}
	single := start(t)
	a, mover := single.signUp(), single.signUp()
	a.furnish()
	a.do("PUT", "/secrets/key", "hush").want(http.StatusNoContent)
	a.do("PUT", "/objects/large", large).want(http.StatusNoContent)
	backup := single.backUp()

	members := planCluster(t, 3, func(c *runtime.Config) { c.PurgeGrace = new(time.Duration) })
	check(t, storage.Restore(t.Context(), members[1].config.DataDir, bytes.NewReader(backup)))
	members[1].config.RotateSigningKey = true
	openMembers(members...)
	awaitBalance(members...)
	owner := func(a *tenant) int { return slices.IndexFunc(members, func(g *gateway) bool { return g.owns(a) }) }
	stranger := func(a *tenant) *gateway { return members[(owner(a)+1)%len(members)] }
	for _, g := range members {
		checkWhole(a.at(g))
	}
	status, err := client.NewOperator(members[0].config.DataDir).Cluster(t.Context())
	check(t, err)
	equal(t, "members and shards", [2]int{len(status.Nodes), len(status.Shards)}, [2]int{3, storage.Shards + 1})

	// A tenant moves in and out through a member that does not serve it, and its purge leaves no chunk.
	other := start(t)
	leaver := other.logIn(mover.key)
	leaver.furnish()
	mover = stranger(mover).logIn(mover.key)
	mover.do("POST", "/import", leaver.do("GET", "/export", nil).ok().body).ok()
	mover.at(members[owner(mover)]).checkFurnished() // which looks into the member's own copy
	back := single.logIn(mover.key)
	back.do("POST", "/import", mover.do("GET", "/export", nil).ok().body).ok()
	back.checkFurnished()
	hasChunks := func() bool {
		stream, err := members[0].Member().JetStream().Stream(t.Context(), "tenon-objects")
		check(t, err)
		_, err = stream.GetLastMsgForSubject(t.Context(), "tenon.objects."+mover.id.String()+".>")
		return err == nil
	}
	equal(t, "chunks before the purge", hasChunks(), true)
	mover.manage("DELETE", "", nil).want(http.StatusNoContent)
	eventually(t, "the tenant is purged", func() bool { return mover.manage("GET", "", nil).status == http.StatusNotFound })
	equal(t, "chunks after the purge", hasChunks(), false)

	// A member backs up what others have acknowledged a moment before.
	a = a.at(members[owner(a)])
	a.do("PUT", "/objects/late", "first").want(http.StatusNoContent)
	a.do("PUT", "/objects/late", "second").want(http.StatusNoContent)
	backup = stranger(a).backUp()
	for _, r := range readArchive(t, archive.Backup, backup) {
		if r.Key == mover.id.String() || r.Key == "upload:late" {
			t.Errorf("the backup has %s", r.Key)
		}
	}
	dir := t.TempDir()
	check(t, storage.Restore(t.Context(), dir, bytes.NewReader(backup)))
	b := a.at(start(t, inDir(dir), func(c *runtime.Config) { c.SigningKeyFile = members[0].config.SigningKeyFile }))
	equal(t, "stored bytes", b.storedBytes(), a.storedBytes())
	equal(t, "a late object", b.do("GET", "/objects/late", nil).ok().text(), "second")
	checkWhole(b)
	b.g.overSocket("GET", "/cluster", nil).fails(fault.Conflict, "not part of a cluster")

	// Objects outlast the member that took them.
	gone, left := a.g, a.at(stranger(a))
	gone.stop()
	eventually(t, "another member serves the objects", func() bool { return bytes.Equal(left.do("GET", "/objects/large", nil).body, large) })
	if err := storage.BackupStopped(t.Context(), gone.config.DataDir, new(bytes.Buffer)); err == nil || !strings.Contains(err.Error(), "serving") {
		t.Errorf("a backup of a stopped member: %v", err)
	}
}
