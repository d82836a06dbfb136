package cluster

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/tenon-gateway/tenon/internal/pause"
	"github.com/tenon-gateway/tenon/storage"
)

var settingsKey = storage.ShardKey(storage.ControlShard, "settings")

const orAccept = "; to go on without them, start once with --cluster-accept-missing-objects"

// Settings is what all members must have alike.
type Settings struct {
	// Values are by the name of their flag. They are stored and shown, so none may be a secret.
	Values map[string]string
	// Place names those of the values that say where objects are.
	Place []string
	// FindObjects looks in that place for the objects that the copies list: for all, or else until it finds one.
	FindObjects func(ctx context.Context, all bool) error
}

// agreement is the settings that the cluster runs with.
type agreement struct {
	Values map[string]string `json:"values"`
	// By is the last process to join, so that each one changes the record.
	By string `json:"by"`
}

// differences names the settings that both have, with other values. A version may know more than another.
func (a agreement) differences(own map[string]string) (names []string) {
	for _, name := range slices.Sorted(maps.Keys(own)) {
		if theirs, known := a.Values[name]; known && theirs != own[name] {
			names = append(names, name)
		}
	}
	return names
}

func (a agreement) describe(own map[string]string) string {
	var parts []string
	for _, name := range a.differences(own) {
		parts = append(parts, fmt.Sprintf("--%s is %s here and %s in the cluster", name, own[name], a.Values[name]))
	}
	return strings.Join(parts, "; ")
}

// readControl decodes a key of the control shard, if it is there, and returns it as stored.
func (m *Member) readControl(key string, into any) ([]byte, error) {
	stored, found, err := m.config.Replica.Get(key)
	if err != nil || !found {
		return nil, err
	}
	return stored, json.Unmarshal(stored, into)
}

// Agree returns once the cluster's settings are the member's, and comes before Start. It replaces other
// settings only while no member runs with them, and never parts the cluster from its objects.
func (m *Member) Agree(ctx context.Context, own Settings) error {
	var (
		examined  []byte // the record that the next two are about
		vetted    bool
		objection error
	)
	for {
		var (
			cluster agreement
			stored  []byte
			agreed  bool
		)
		err := m.Decide(func() (_ []storage.Write, err error) {
			cluster = agreement{}
			if stored, err = m.readControl(settingsKey, &cluster); err != nil {
				return nil, err
			}
			alike := stored != nil && len(cluster.differences(own.Values)) == 0
			if agreed = alike || vetted && objection == nil && bytes.Equal(stored, examined); !agreed {
				return nil, nil // the append still shows that the record is current
			}
			next := agreement{Values: map[string]string{}, By: m.roster.process}
			maps.Copy(next.Values, cluster.Values)
			maps.Copy(next.Values, own.Values)
			value, err := json.Marshal(next)
			return []storage.Write{{Key: settingsKey, Value: value}}, err
		})
		switch {
		case err == nil && agreed:
			if changes := cluster.describe(own.Values); changes != "" {
				m.log.Info("the cluster takes this member's settings, since no other is running", "changes", changes)
			}
			m.settings.Store(&own.Values)
			m.roster.announce()
			return nil
		case ctx.Err() != nil:
			return errors.Join(ctx.Err(), err)
		case err != nil:
			m.log.Warn("waiting to compare this member's settings with the cluster's", "error", err)
			pause.For(ctx, announceEvery)
			_ = m.control.sync(ctx)
		case objection != nil && bytes.Equal(stored, examined):
			return objection
		default:
			examined, vetted, objection = stored, true, m.vet(ctx, cluster, own)
		}
	}
}

// vet says why the member's settings may not become the cluster's.
func (m *Member) vet(ctx context.Context, cluster agreement, own Settings) error {
	if cluster.Values == nil { // it is new, or began with a version that recorded none
		for _, s := range m.shards {
			brief, cancel := context.WithTimeout(ctx, commitTime)
			_ = persist(brief, s.sync) // a log that is held up must not keep the member from starting
			cancel()
		}
		if err := own.FindObjects(ctx, false); err != nil {
			var place []string
			for _, name := range own.Place {
				place = append(place, fmt.Sprintf("--%s is %s", name, own.Values[name]))
			}
			return fmt.Errorf("%s, and %w: give this member the S3 settings with which the objects were stored%s", strings.Join(place, ", "), err, orAccept)
		}
		return nil
	}
	differences := cluster.describe(own.Values)
	for began := clock(); since(began) < leaseTime+leaseMargin; {
		if peer := m.roster.find(func(peer *announcement) bool { return peer.Agreed && peer.heardAt > began }); peer != nil && peer.Leaving {
			began = clock()
		} else if peer != nil {
			return fmt.Errorf("%s, where %s is running: give this member the same, or to change a setting, stop all members and start them with the new value",
				differences, peer.Name)
		}
		if !pause.For(ctx, retryPause) {
			return ctx.Err()
		}
	}
	if !slices.ContainsFunc(cluster.differences(own.Values), func(name string) bool { return slices.Contains(own.Place, name) }) {
		return nil
	}
	for _, s := range m.shards {
		if err := persist(ctx, s.sync); err != nil {
			return err
		}
	}
	if err := own.FindObjects(ctx, true); err != nil {
		return fmt.Errorf("%s, and %w: give this member the cluster's S3 settings, or copy all objects first%s", differences, err, orAccept)
	}
	return nil
}

// checkSettings bars a member that was frozen or cut off while the others started with new settings.
func (m *Member) checkSettings() error {
	var cluster agreement
	own := m.settings.Load()
	if stored, err := m.readControl(settingsKey, &cluster); own != nil && stored != nil && err == nil {
		if differences := cluster.describe(*own); differences == "" {
			m.barred.Store(false)
		} else if !m.barred.Swap(true) {
			m.log.Error("this member has stopped serving: restart it with the cluster's settings", "differences", differences)
		}
	}
	if m.barred.Load() {
		return errBarred
	}
	return nil
}
