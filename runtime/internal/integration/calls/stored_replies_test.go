package calls_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/tenon-gateway/tenon/internal/fault"
	. "github.com/tenon-gateway/tenon/runtime/internal/integration/harness"
	"github.com/tenon-gateway/tenon/sdk/client"
)

func TestAnAncestorDoesNotShareATenantsStoredReplies(t *testing.T) {
	t.Parallel()
	root := Start(t).SignUp()
	parent := root.Enrol(false)
	child := parent.Enrol(false).WithProbe()
	// All three have the same sub, and send the same key and input to the same tool and node.
	callAs := func(minter *Tenant) *Reply {
		request := Object{"sub": "agent", "scopes": []string{"t:" + child.ID.String() + ":tools:invoke"}}
		if minter != child {
			request["context_tenant"] = child.ID
		}
		var issued struct{ Token string }
		minter.Do("POST", "/tokens", request).Into(&issued)
		return child.Bearing(issued.Token).CallOnce("k", "n", "run", countOnce)
	}
	for _, retry := range []bool{false, true} {
		for i, minter := range []*Tenant{child, parent, root} {
			r := callAs(minter)
			Equal(t, fmt.Sprintf("the count for the caller %d levels up", i), r.Last().N, int64(i+1))
			Equal(t, "it is a replay", isReplay(r), retry)
		}
	}
}

func TestStoredRepliesCountTowardsTheQuota(t *testing.T) {
	t.Parallel()
	a := Start(t).SignUp().WithProbe()
	storedBytes := func() int64 {
		var usage client.Usage
		a.Do("GET", "/usage", nil).Into(&usage)
		return usage.StoredBytes
	}
	a.Do("PUT", "/kv/long", strings.Repeat("x", 50<<10)).Want(http.StatusNoContent)
	read := Script(Step{"kv_get", InKV, "long", nil}) // writes nothing, and has a long reply
	before, size := storedBytes(), int64(len(a.Call("n", "run", read).OK().Body))
	a.LimitTo("max-storage", fmt.Sprint(before+size*3/2))

	a.CallOnce("first", "n", "run", read).OK()
	if grown := storedBytes() - before; grown < size {
		t.Fatalf("a stored reply of %d bytes added %d to the stored bytes", size, grown)
	}
	a.CallOnce("second", "n", "run", read).OK() // an event may pass the quota by what it writes
	a.CallOnce("third", "n", "run", read).Fails(fault.QuotaExceeded, "storage")
	Equal(t, "a retry on a full quota is a replay", isReplay(a.CallOnce("first", "n", "run", read)), true)
	a.Call("n", "run", read).OK()
}
