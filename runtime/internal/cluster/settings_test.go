package cluster

import (
	"context"
	"errors"
	"strings"
	"sync"
	"testing"

	"github.com/tenon-gateway/tenon/storage"
)

// beside returns another member on m's NATS server, with a copy of its own, that hears the others.
func beside(t *testing.T, m *Member, name string) *Member {
	other := &Member{log: m.log, nc: m.nc, js: m.js, name: name, config: Config{Replica: emptyReplica(t)}}
	other.ctx, other.stop = context.WithCancel(t.Context())
	t.Cleanup(other.Stop)
	for i := range other.shards {
		other.shards[i] = newShard(other, i)
	}
	other.control = newShard(other, storage.ControlShard)
	for _, s := range other.all() {
		s.moveTo(position{})
	}
	check(t, other.roster.listen(other))
	return other
}

func limitOf(value string) Settings {
	return Settings{Values: map[string]string{"limit": value}, FindObjects: func(context.Context, bool) error { return nil }}
}

func TestSettingsChangeOnlyWhileNobodyRunsWithThem(t *testing.T) {
	t.Parallel()
	base := follower(t)
	// race starts two members at once, and returns the one that is admitted.
	race := func(values ...string) *Member {
		t.Helper()
		members, errs := []*Member{beside(t, base, "a"), beside(t, base, "b")}, make([]error, 2)
		var starting sync.WaitGroup
		for i, m := range members {
			starting.Go(func() { errs[i] = m.Agree(t.Context(), limitOf(values[i])) })
		}
		starting.Wait()
		for i, err := range errs {
			if errs[1-i] == nil && err != nil && strings.Contains(err.Error(), "--limit is "+values[i]+" here and "+values[1-i]+" in the cluster") {
				return members[1-i]
			}
		}
		t.Fatalf("two members with %v: got %v", values, errs)
		return nil
	}
	frozen := race("1", "2")
	frozen.stop()
	running := race("3", "4")

	frozen.ctx = t.Context()
	check(t, frozen.barrier())
	if err := frozen.checkSettings(); err == nil || !errors.Is(frozen.Err(), errBarred) || running.checkSettings() != nil {
		t.Errorf("a member that missed the change: got %v", err)
	}

	// A later version may have more settings, and they are then held to as well.
	later := limitOf((*running.settings.Load())["limit"])
	later.Values["new"] = "x"
	check(t, beside(t, base, "c").Agree(t.Context(), later))
	later = limitOf(later.Values["limit"])
	later.Values["new"] = "y"
	if err := beside(t, base, "d").Agree(t.Context(), later); err == nil || !strings.Contains(err.Error(), "--new is y here and x") {
		t.Errorf("got %v", err)
	}
}

func TestAClusterWithoutARecordIsHeldToItsObjects(t *testing.T) {
	t.Parallel()
	m := beside(t, follower(t), "a")
	wrong := Settings{Values: map[string]string{"bucket": "b"}, Place: []string{"bucket"},
		FindObjects: func(context.Context, bool) error { return errors.New("they are not there") }}
	if err := m.Agree(t.Context(), wrong); err == nil || !strings.Contains(err.Error(), "--bucket is b, and they are not there") {
		t.Errorf("got %v", err)
	}
	if stored, err := m.readControl(settingsKey, new(agreement)); stored != nil || err != nil {
		t.Errorf("it has recorded %s (%v)", stored, err)
	}
}
