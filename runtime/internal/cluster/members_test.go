package cluster

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/tenon-gateway/tenon/storage"
)

func TestBalanceIsEvenAndMovesLittle(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	var owners [storage.Shards]string
	var sessions []string
	for round := range 2000 {
		changed := fmt.Sprint("s", round)
		if len(sessions) < 2 || len(sessions) < 15 && random.IntN(2) == 0 {
			sessions = slices.Insert(sessions, random.IntN(len(sessions)+1), changed)
		} else {
			i := random.IntN(len(sessions))
			changed = sessions[i]
			sessions = slices.Delete(sessions, i, i+1)
		}
		wanted, held := balance(sessions, owners), map[string]int{}
		for i, s := range wanted {
			if held[s]++; !slices.Contains(sessions, s) || s != owners[i] && s != changed && owners[i] != changed {
				t.Fatalf("after a change of %s, shard %d goes from %s to %s", changed, i, owners[i], s)
			}
		}
		for _, s := range sessions {
			if extra := held[s] - storage.Shards/len(sessions); extra < 0 || extra > 1 {
				t.Fatalf("%s has %d shards among %d members", s, held[s], len(sessions))
			}
		}
		if owners = wanted; balance(sessions, owners) != owners {
			t.Fatalf("%v does not stay as it is", owners)
		}
	}
	if balance(nil, owners) != [storage.Shards]string{} {
		t.Error("shards have owners with no members")
	}
}
