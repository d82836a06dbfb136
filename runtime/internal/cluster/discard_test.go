package cluster

import (
	"context"
	"errors"
	"testing"

	"github.com/nats-io/nats.go/jetstream"
)

var errNoPurge = errors.New("the purge failed")

// purgeless is a JetStream from whose streams nothing can be removed.
type purgeless struct{ jetstream.JetStream }

func (p purgeless) Stream(ctx context.Context, name string) (jetstream.Stream, error) {
	stream, err := p.JetStream.Stream(ctx, name)
	return purgelessStream{stream}, err
}

type purgelessStream struct{ jetstream.Stream }

func (purgelessStream) Purge(context.Context, ...jetstream.StreamPurgeOpt) error {
	return finalError{errNoPurge} // spares the test the tries within one round
}

// An old snapshot holds what tenants have deleted since, so it must not wait for the next one.
func TestRemovingAnOldSnapshotIsTriedAgain(t *testing.T) {
	for name, nextOwner := range map[string]func(stand) stand{
		"by its owner":      func(s stand) stand { return s },
		"by the next owner": stand.another,
	} {
		t.Run(name, func(t *testing.T) {
			s, ctx := newStand(t).begun(), t.Context()
			s.fill(0, 3)
			check(t, s.shorten(ctx))
			s.fill(0, 4)
			s.member.js = purgeless{s.link}
			for round := range 2 {
				if err := s.shorten(ctx); err == nil || len(s.stored()) != 2 {
					t.Fatalf("round %d: got %v, and the stream holds %v; want a failure and two snapshots", round, err, s.stored())
				}
			}
			s.member.js = s.link
			latest, next := s.latest().Object, nextOwner(s)
			s.wantCurrent(next)
			check(t, next.shorten(ctx))
			s.wantOnlyLatest()
			if s.latest().Object != latest {
				t.Error("it took another snapshot to remove the old one")
			}
		})
	}
}
