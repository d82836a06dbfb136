package storage

import (
	"errors"
	"fmt"
	"hash/crc32"
	"os"
	"strings"
	"sync/atomic"
	"time"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/id"
)

// In a cluster a tenant's keys start "t:{tenant_id}:@{shard}:". With the shard in the key, a DID that
// is purged and signs up in another tree gets keys that no record of its old shard can touch.
const (
	// Shards is the number of shards that hold tenants. It is part of the stored format.
	Shards = 12
	// ControlShard holds the gateway's own keys.
	ControlShard = Shards

	tenantPrefixSize = len("t:00000000-0000-0000-0000-000000000000:")
	shardMarkSize    = len("@00:")

	// reservationLife outlasts the sign-up that a reservation is for.
	reservationLife = 10 * time.Minute
)

// ErrCluster is wrapped by a failure of a cluster's log that leaves the local database sound.
var ErrCluster = errors.New("the cluster's log failed")

var errMoved = fault.Unavailable.Errorf("the tenant has moved to another member; nothing was changed")

// Cluster is the log of a store whose keys are a copy of a cluster's.
type Cluster interface {
	Log
	// Sync returns once the gateway's keys are as new as they were anywhere at the call.
	Sync() error
	// Decide commits the writes to gateway keys that choose returns, such that no other change came
	// between what choose read and them. It may call choose again.
	Decide(choose func() ([]Write, error)) error
}

// ShardOfTree returns the shard of a root and all its descendants, which share quotas and so a member.
func ShardOfTree(root id.Tenant) int { return int(crc32.ChecksumIEEE([]byte(root.String())) % Shards) }

// ShardKey returns a key that the cluster itself keeps in a shard.
func ShardKey(shard int, name string) string { return fmt.Sprintf("shard:%02d:%s", shard, name) }

func shardPrefix(tid id.Tenant, shard int) string { return fmt.Sprintf("t:%s:@%02d:", tid, shard) }

// ShardOf returns the shard of a write. For a gateway key, via is the shard whose owner makes the
// change, or ControlShard if any member may.
func ShardOf(w Write) (shard, via int) {
	if strings.HasPrefix(w.Key, "t:") {
		return shardInKey(w.Key), ControlShard
	}
	if w.Via == 0 {
		return ControlShard, ControlShard
	}
	return ControlShard, int(w.Via) - 1
}

func shardInKey(key string) int {
	digits := key[tenantPrefixSize+1:]
	return int(digits[0]-'0')*10 + int(digits[1]-'0')
}

// tenure is one spell of serving a shard. A handle belongs to one, and takes no write after it.
type tenure struct{ ended atomic.Bool }

func (t *tenure) isOver() bool { return t != nil && t.ended.Load() }

func endedTenure() *tenure {
	t := new(tenure)
	t.ended.Store(true)
	return t
}

// Shard returns the tenant's shard in a cluster.
func (t *Tenant) Shard() int { return t.shard }

// IsServed reports whether the handle takes writes here, as it always does outside a cluster.
func (t *Tenant) IsServed() bool { return !t.tenure.isOver() }

// TenantIn is [Store.Tenant] for a store that may be part of a cluster.
func (s *Store) TenantIn(tid, root id.Tenant) *Tenant { return s.handle(tid, ShardOfTree(root)) }

// UseCluster gives a sharded store its log. It comes before any write.
func (s *Store) UseCluster(c Cluster) { s.cluster.Cluster = c }

// InCluster reports whether the store is sharded.
func (s *Store) InCluster() bool { return s.cluster != nil }

// clusterLog lets a store open before its cluster is reached.
type clusterLog struct{ Cluster }

func (c *clusterLog) Append(writes []Write) error { return c.Cluster.Append(writes) }

// Serve has new handles of a shard's tenants take writes.
func (s *Store) Serve(shard int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.tenures[shard] = new(tenure)
	s.settler.nudgeAll()
}

// Release ends the writes of a shard's handles, and waits for those that are queued.
func (s *Store) Release(shard int) {
	var released []*Tenant
	s.mu.Lock()
	s.tenures[shard].ended.Store(true)
	for tid, t := range s.tenants {
		if t.shard == shard {
			released = append(released, t)
			delete(s.tenants, tid)
		}
	}
	s.mu.Unlock()
	_ = s.Flush() // if it fails, nothing is queued either
	for _, t := range released {
		_ = os.RemoveAll(t.CacheDir()) // or a purge on another member would leave it here
	}
}

// Sync brings the gateway's keys up to date with the cluster, if there is one.
func (s *Store) Sync() error {
	if s.cluster == nil {
		return nil
	}
	return s.cluster.Sync()
}

// Reserve keeps other members from creating the tenant in another shard than root's, until the batch
// that calls Unreserve is durable. When it returns, the gateway's keys are up to date.
func (s *Store) Reserve(tid, root id.Tenant) error {
	if s.cluster == nil {
		return nil
	}
	reservations, shard := s.System("reservation"), []byte{byte(ShardOfTree(root))}
	err := s.cluster.Decide(func() ([]Write, error) {
		holder, taken, err := reservations.Get(tid.String())
		if taken && string(holder) != string(shard) {
			err = fault.Conflict.Errorf("another sign-up of this DID, in another tree, began less than %s ago", reservationLife)
		}
		return []Write{{Key: reservations.prefix + tid.String(), Value: shard, ExpiresAt: time.Now().Add(reservationLife).Unix()}}, err
	})
	if err != nil && !errors.Is(err, fault.Conflict) {
		return unavailable(err)
	}
	return err
}

// Unreserve ends a reservation.
func (b *Batch) Unreserve(tid id.Tenant) {
	if b.store.cluster != nil {
		b.Delete(b.store.System("reservation"), tid.String())
	}
}

// For says whose change the batch is, if none of its keys show that. In a cluster, only that
// tenant's member can then commit it.
func (b *Batch) For(t *Tenant) *Batch {
	b.via = t
	return b
}

// fence refuses a batch of a tenant that has moved, and marks its gateway keys with its shard.
func (b *Batch) fence() error {
	via := b.via
	if b.owner != nil {
		via = b.owner
	}
	for i := range b.ops {
		if t := b.ops[i].owner; t != nil && (via == nil || !t.IsServed()) {
			via = t
		}
	}
	if via == nil {
		return nil
	}
	if !via.IsServed() {
		return errMoved
	}
	for i := range b.ops {
		b.ops[i].via = uint8(via.shard + 1)
	}
	return nil
}
