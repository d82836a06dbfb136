package cluster

import (
	"slices"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
)

// surveyOf has the members a, b and c answer with how many messages of the stream "s" they store, where
// -1 is no replica yet, and a member that is left out is silent. As far as Raft goes, all are current.
func surveyOf(leader string, stored map[string]int) *survey {
	s := &survey{streams: map[string]*placement{}, complete: true}
	for name, count := range stored {
		group := &server.ClusterInfo{RaftGroup: "g"}
		for _, other := range []string{"a", "b", "c"} {
			if other != name {
				group.Replicas = append(group.Replicas, &server.PeerInfo{Peer: other, Current: true, Active: time.Second})
			}
		}
		if name == leader {
			group.LeaderSince = new(time.Now())
		}
		streams := []server.StreamDetail{{Name: leasesStream, Cluster: group}}
		if n := uint64(count); count >= 0 {
			streams = append(streams, server.StreamDetail{Name: "s", Cluster: group, State: server.StreamState{LastSeq: n, Msgs: n, Bytes: 10 * n}})
		}
		s.add(voterID(name), &server.JSInfo{Meta: &server.MetaClusterInfo{Peer: leader, Replicas: group.Replicas},
			AccountDetails: []*server.AccountDetail{{Streams: streams}}})
	}
	return s
}

func TestWhatKeepsANewMemberJoining(t *testing.T) {
	level := map[string]int{"a": 9, "b": 9, "c": 9}
	changed := func(change func(*survey)) *survey {
		s := surveyOf("a", level)
		change(s)
		return s
	}
	for name, c := range map[string]struct {
		survey  *survey
		applied uint64
		lacks   string
	}{
		"nothing":                         {surveyOf("a", level), 5, ""},
		"nothing, with no embedded NATS":  {nil, 5, ""},
		"another's lag":                   {surveyOf("a", map[string]int{"a": 9, "b": 1, "c": 9}), 5, ""},
		"an election in which all answer": {surveyOf("", level), 5, ""},
		"its copy":                        {nil, 4, "copy of shard 00"},
		"a replica that is short":         {surveyOf("a", map[string]int{"a": 9, "b": 9, "c": 8}), 5, "s"},
		"a replica that is not there":     {surveyOf("a", map[string]int{"a": 0, "b": 0, "c": -1}), 5, "s"},
		"a silent member that may lead":   {surveyOf("", map[string]int{"b": 9, "c": 9}), 5, "s"},
		"a replica with holes":            {changed(func(s *survey) { s.streams["s"].stored["c"] = server.StreamState{LastSeq: 9, Msgs: 7} }), 5, "s"},
		"its vote":                        {changed(func(s *survey) { s.voters = []voterID{"a", "b"} }), 5, "vote"},
		"a missing answer":                {changed(func(s *survey) { s.complete = false }), 5, "answers of the other members"},
	} {
		h := new(tracker).judge("c", 1, 1, []uint64{c.applied}, []uint64{5}, c.survey)
		if whole := c.lacks == ""; h.Whole != whole || h.joined != whole || !whole && !slices.Contains(h.Lacks, c.lacks) {
			t.Errorf("%s: got %+v", name, h)
		}
	}
}

func TestAMemberUnderWritesNeitherFlapsNorPassesEarly(t *testing.T) {
	var member tracker
	now, spell := int64(1), int64(1)
	after := func(wait time.Duration, has, due int, whole, joined bool) *holding {
		t.Helper()
		now += int64(wait)
		h := member.judge("c", spell, now, nil, nil, surveyOf("a", map[string]int{"a": due, "b": due, "c": has}))
		if h.Whole != whole || h.joined != joined {
			t.Fatalf("with %d of %d: got %+v", has, due, h)
		}
		return h
	}
	if h := after(0, 2, 600, false, false); h.Held != 20 || h.Due != 6000 {
		t.Errorf("progress: %+v", h)
	}
	after(time.Minute, 600, 900, false, false) // it has only what there was long ago
	after(time.Second, 900, 910, true, true)
	for n := 1000; n < 3000; n += 100 {
		after(checkSeldom, n-50, n, true, true)
	}
	after(dropLag, 2850, 9000, false, true)
	after(time.Second, 9000, 9000, true, true)
	after(time.Second, 0, 9000, false, true) // its replica has been reset
	after(time.Second, 9000, 9000, true, true)
	spell++ // it has been out of touch
	after(0, 9000, 9500, false, false)
	after(time.Second, 9500, 9510, true, true)

	// A replica that is moved to it shows in the status, but takes no traffic away.
	s := surveyOf("a", map[string]int{"a": 9510, "b": 9510, "c": 9510})
	s.streams["moved"] = surveyOf("a", map[string]int{"a": 9, "b": 9, "c": 0}).streams["s"]
	if h := member.judge("c", spell+1, now, nil, nil, s); h.Whole || !h.joined {
		t.Errorf("while it is given a replica: got %+v", h)
	}
}
