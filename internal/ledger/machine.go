package ledger

import (
	"math"

	"github.com/KimMachineGun/automemlimit/memlimit"

	"github.com/tenon-gateway/tenon/internal/limits"
)

// ownMemory is about what the gateway takes for itself: the database's buffers, and the caches of
// actors and tokens.
const ownMemory = 384 * limits.MiB

// MaxMemory returns --max-memory, or else the lesser of the cgroup's limit and the machine's memory.
func MaxMemory(l *limits.Limits) limits.Size {
	if l.GatewayMemory.Size > 0 {
		return l.GatewayMemory.Size
	}
	least := uint64(math.MaxInt64 / 4)
	for _, source := range []memlimit.Provider{memlimit.FromCgroup, memlimit.FromSystem} {
		if size, err := source(); err == nil {
			least = min(least, size)
		}
	}
	return limits.Size(least)
}

// memoryBudget is what all trees together may be charged. The heap grows by half between collections,
// so a third of their part is left for garbage.
func memoryBudget(most limits.Size) int64 { return int64(max((most-ownMemory)/3*2, most/4)) }

// descriptorBudget is how many descriptors clients may hold. The rest are for the database, the cluster
// and outbound requests. The limit is read each time, since it can be changed from outside.
func descriptorBudget() int {
	most := descriptorLimit()
	return most - min(most/4, 4096)
}
