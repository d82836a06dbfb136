package cluster

import (
	"errors"
	"testing"

	"github.com/tenon-gateway/tenon/storage"
)

func TestAFlushForALostShardLeavesTheOthersHeld(t *testing.T) {
	kept, _ := loneMember(t)
	m := kept.member
	check(t, kept.write(t.Context(), []byte{kindOwner, 'a'}))
	kept.session.Store(new("a"))
	kept.writable.Store(true)
	kept.open.Store(true)
	m.shards[1] = newShard(m, 1)
	m.shards[1].moveTo(position{})
	inKept, inLost := put("t:00000000-0000-0000-0000-000000000001:@00:k", 1), put("t:00000000-0000-0000-0000-000000000002:@01:k", 1)

	if err := m.Append([]storage.Write{inKept, inLost}); !errors.Is(err, storage.ErrCluster) {
		t.Fatalf("a flush with a write for a lost shard: got %v", err)
	}
	if !kept.writable.Load() || !kept.open.Load() {
		t.Fatal("the member gave up the other shard too")
	}
	state, err := kept.log.state(t.Context())
	check(t, err)
	if state.LastSeq != 1 {
		t.Fatalf("the failed flush left the other shard's log with %d messages, want only its owner's record", state.LastSeq)
	}
	check(t, m.Append([]storage.Write{inKept}))
}
