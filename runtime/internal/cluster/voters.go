package cluster

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"slices"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/tenon-gateway/tenon/internal/pause"
	"github.com/tenon-gateway/tenon/storage"
)

// Every embedded server that has ever joined votes in the group that assigns replicas, until it is removed.

const (
	metaGroup = "_meta_"
	// removedFile keeps a removed member's server from starting, since JetStream would take it back as a voter.
	removedFile = "removed"
)

var (
	registerKey = storage.ShardKey(storage.ControlShard, "members")

	errWasRemoved = errors.New("this member was removed from its cluster: to add it again, start it with an empty data directory")
)

// register has the members' names, which JetStream forgets at a restart, and says which have been removed.
type register map[voterID]registration

type registration struct {
	Name    string `json:"name"`
	Removed bool   `json:"is_removed,omitempty"`
}

// register is empty while the copy of the control shard cannot be read.
func (m *Member) register() register {
	r := register{}
	_, _ = m.readControl(registerKey, &r)
	return r
}

func (m *Member) changeRegister(change func(register) error) error {
	return m.Decide(func() ([]storage.Write, error) {
		r := register{}
		if _, err := m.readControl(registerKey, &r); err != nil {
			return nil, err
		}
		if err := change(r); err != nil {
			return nil, err
		}
		value, err := json.Marshal(r)
		return []storage.Write{{Key: registerKey, Value: value}}, err
	})
}

// voters returns the voters as this member's server has them, each with its name or else its ID.
func (m *Member) voters(r register) map[voterID]string {
	names := map[voterID]string{}
	if status := m.server.Raftz(&server.RaftzOptions{GroupFilter: metaGroup}); status != nil {
		group, exists := (*status)[server.DEFAULT_SYSTEM_ACCOUNT][metaGroup]
		if exists {
			names[voterID(group.ID)] = m.name
		}
		for id := range group.Peers {
			names[voterID(id)] = cmp.Or(r[voterID(id)].Name, id)
		}
	}
	known := slices.Clone(m.server.others)
	for _, peer := range m.roster.list() {
		known = append(known, peer.Name)
	}
	for _, name := range known {
		if _, votes := names[voterOf(name)]; votes {
			names[voterOf(name)] = name
		}
	}
	return names
}

// Register enters the member in the cluster's register, after Join. It refuses the data directory of one
// that has been removed.
func (m *Member) Register(ctx context.Context) error {
	for m.server != nil {
		err := m.changeRegister(func(r register) error {
			r[voterOf(m.name)] = registration{Name: m.name, Removed: r[voterOf(m.name)].Removed && !m.server.isNew}
			return nil
		})
		if err == nil && m.register()[voterOf(m.name)].Removed {
			return errors.Join(errWasRemoved, m.markRemoved())
		}
		if err == nil || !pause.For(ctx, announceEvery) {
			return err
		}
		_ = m.control.sync(ctx) // the next try says what is wrong
	}
	return nil
}

func (m *Member) markRemoved() error {
	return os.WriteFile(filepath.Join(m.config.Dir, removedFile), nil, 0o600)
}

func isRemoved(dir string) bool {
	_, err := os.Stat(filepath.Join(dir, removedFile))
	return err == nil
}

// watchRegister acts on removals, and registers the members that do not do so themselves.
func (m *Member) watchRegister() {
	for pause.For(m.ctx, renewEvery) {
		if !m.lease.isValid() {
			continue
		}
		r, self := m.register(), voterOf(m.name)
		// A copy that is catching up may show the removal of an earlier member at this address.
		if r[self].Removed && m.barrier() == nil && m.register()[self].Removed {
			m.log.Warn("this member has been removed from its cluster: stop it")
			if err := m.markRemoved(); err != nil {
				m.log.Warn("the removal is not noted in the data directory", "error", err)
			}
			m.removed.Store(true)
			m.leaving.Store(true)
			return
		}
		if heard := m.roster.list(); slices.ContainsFunc(heard, func(peer *announcement) bool { return r[voterOf(peer.Name)].Name == "" }) {
			_ = m.changeRegister(func(r register) error { // it is tried again
				for _, peer := range heard {
					r[voterOf(peer.Name)] = registration{Name: peer.Name, Removed: r[voterOf(peer.Name)].Removed}
				}
				return nil
			})
		}
		if m.server.JetStreamIsLeader() {
			m.dropReturned(r)
		}
	}
}

// dropReturned drops the votes of removed members. One gets its vote back if it was down at its removal,
// and is started again for long enough to learn of it.
func (m *Member) dropReturned(r register) {
	for id, name := range m.voters(r) {
		if !r[id].Removed || m.heard(id) != nil {
			continue
		}
		if s := m.survey(m.ctx); s.complete && !slices.Contains(s.answered, id) && len(s.heldBy(id)) == 0 && m.dropVoter(m.ctx, id) == nil {
			m.log.Info("dropped the vote of a removed member", "name", name)
		}
	}
}

func (m *Member) heard(id voterID) *announcement {
	return m.roster.find(func(peer *announcement) bool { return voterOf(peer.Name) == id })
}
