package cluster

import (
	"context"
	"fmt"
	"time"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/tenon-gateway/tenon/internal/pause"
	"github.com/tenon-gateway/tenon/storage"
)

// noStoreLimit leaves it to the reserve when a disk is full. At a limit of its own, by default three
// quarters of the disk, JetStream refuses every message, so leases end and nothing can be deleted.
const noStoreLimit = 1 << 60

// watchJetStream deals with the ways in which JetStream itself runs out of room. It ends when the member
// is removed, since JetStream then stops for good, and would get its vote back if it were started again.
func (m *Member) watchJetStream() {
	for stopped := int64(0); pause.For(m.ctx, time.Second) && !m.removed.Load(); {
		switch {
		case m.server == nil:
			m.measureAccount()
		case m.server.JetStreamEnabled():
			stopped = 0
		case stopped == 0:
			stopped = clock()
			m.log.Error("JetStream has stopped on this member, as it does when the disk is full; until there is room, the cluster has one replica fewer")
		case since(stopped) > jetStreamStopTime:
			if disk := m.config.Replica.DiskSpace(); disk.Free > disk.Reserve/4+raftRoom {
				m.restartJetStream()
				stopped = 0
			}
		}
	}
}

// jetStreamStopTime outlasts JetStream's stopping, of whose end it gives no sign.
const jetStreamStopTime = 10 * time.Second

func (m *Member) restartJetStream() {
	err := m.server.EnableJetStream(&server.JetStreamConfig{StoreDir: m.config.Dir, MaxStore: noStoreLimit, SyncAlways: true})
	if err != nil {
		m.log.Error("JetStream did not start again", "error", err)
		_ = m.server.ShutdownJetStream() // it cannot fail
		return
	}
	m.log.Info("JetStream has started again")
}

// measureAccount treats the storage limit of an account in an existing NATS cluster as one more disk.
func (m *Member) measureAccount() {
	_ = attempt(m.ctx, func(ctx context.Context) error { // if it fails, the last figure stands
		info, err := m.js.AccountInfo(ctx)
		if err != nil {
			return err
		}
		// Use is counted over all replicas, and so is a limit, unless it is that of a tier.
		limit, used := info.Limits.MaxStore/replicas, int64(info.Store)/replicas
		if tier, ok := info.Tiers[fmt.Sprint("R", replicas)]; ok {
			limit, used = tier.Limits.MaxStore, int64(tier.Store)/replicas
		}
		var account storage.DiskSpace
		if limit > 0 {
			account = storage.DiskSpace{Free: limit - used, Reserve: min(limit/4, m.config.Replica.DiskSpace().Reserve)}
		}
		m.room.mu.Lock()
		defer m.room.mu.Unlock()
		m.room.account = account
		return nil
	})
}
