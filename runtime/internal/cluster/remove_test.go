package cluster

import (
	"errors"
	"strings"
	"testing"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/tenon-gateway/tenon/internal/fault"
)

func TestWhichRemovalsAreRefused(t *testing.T) {
	ids := func(names string) (all []voterID) {
		for _, name := range names {
			all = append(all, voterOf(string(name)))
		}
		return all
	}
	// Each letter is a member, and x is to be removed.
	for _, c := range []struct{ voters, running, holders, removed, earlier, full, refusal, wait string }{
		{voters: "abcx", running: "abcx", holders: "abx"},
		{voters: "abcx", running: "abc", holders: "abx"},
		{voters: "abcx", running: "ab", holders: "abc"},
		{voters: "abcxyz", running: "abc", holders: "abc"},
		{voters: "abx", running: "ab", holders: "abx", refusal: "would leave 2 members, and"},
		{voters: "abx", running: "abcx", holders: "abx", refusal: "would leave 2 members, and", wait: "waiting for c to get its vote"},
		{voters: "abx", running: "abcx", holders: "abx", removed: "c", refusal: "would leave 2 members, and"},
		{voters: "abcx", running: "abcx", holders: "abx", removed: "c", refusal: "would leave 2 members, and"},
		{voters: "abcx", running: "abx", holders: "abc", refusal: "2 members that are running, and a cluster needs 3: start c"},
		{voters: "abcx", running: "ab", holders: "abx", refusal: "2 members that are running"},
		{voters: "abcwxyz", running: "abc", holders: "abc", refusal: "no majority: start some of w, y, z"},
		{voters: "abcdx", running: "acdx", holders: "abx", refusal: "risk the data in s, whose other replicas are not all running: first start or remove b"},
		{voters: "abcx", running: "abcx", holders: "abx", earlier: "x", refusal: "earlier version"},
		{voters: "abcx", running: "abcx", holders: "abx", full: "c", refusal: "c may be given 3 MiB of replicas, and has room for 1 MiB"},
		{voters: "abcx", running: "abcx", holders: "abx", full: "a"},
	} {
		r := &removal{Member: new(Member), target: voterOf("x"), name: "x", known: register{voterOf(c.removed): {Removed: true}}, voters: map[voterID]string{},
			servers: &survey{answered: ids(c.running), streams: map[string]*placement{"s": {holders: ids(c.holders), wanted: ids(c.holders),
				leader: voterOf("a"), stored: map[voterID]server.StreamState{voterOf("a"): {Bytes: 5 << 19}}}}}}
		r.room.reports = map[string]*report{"": {Name: c.full, Data: 1 << 20}}
		r.roster.byProcess = map[string]*announcement{}
		for name := range strings.SplitSeq(c.voters, "") {
			r.voters[voterOf(name)] = name
		}
		for name := range strings.SplitSeq(c.running, "") {
			if r.roster.byProcess[name] = (&announcement{Name: name, heardAt: clock()}); name != c.earlier {
				r.roster.byProcess[name].Holding = new(holding)
			}
		}
		if err := r.check(); (err == nil) != (c.refusal == "") || err != nil && (!errors.Is(err, fault.Conflict) || !strings.Contains(err.Error(), c.refusal)) {
			t.Errorf("%+v: got %v", c, err)
		} else if err != nil {
			if got, err := r.next(t.Context()); got.Step != c.wait || (err == nil) != (c.wait != "") {
				t.Errorf("%+v: the next step is %+v, with %v", c, got, err)
			}
		}
	}
}
