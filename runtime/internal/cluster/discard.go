package cluster

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/nats-io/nats.go/jetstream"
)

// A member takes a turn before it stores or removes a shard's snapshots. A turn is a note, and only
// the last turn's snapshot can become the latest. So whoever has taken one knows that the uploads of
// all earlier turns are of no use, be they unfinished, abandoned or still under way.
const (
	noteSubjects = "$KV.tenon-notes."
	// strayAge is beyond the hour after which the first release gives up an upload.
	strayAge = 90 * time.Minute
)

var errTurnOver = errors.New("another member has taken over the shard's snapshots")

type turn struct {
	// After is the revision of the snapshot's note when the turn began.
	After uint64 `json:"after"`

	revision uint64
	latest   snapshot
}

func (c *shardCopy) turnNote() string { return "turn." + c.log.name }

// noteAfter writes the shard's turn or snapshot, if neither has changed since revision.
func (c *shardCopy) noteAfter(ctx context.Context, revision uint64, key string, value any) (uint64, error) {
	note, _ := json.Marshal(value) // nothing in it can fail
	ack, err := c.member.js.Publish(ctx, noteSubjects+key, note, jetstream.WithRetryAttempts(0),
		jetstream.WithExpectLastSequenceForSubject(revision, noteSubjects+"*."+c.log.name))
	if err != nil {
		return 0, err
	}
	return ack.Sequence, nil
}

// takeTurn returns what certainly is the latest snapshot, though a read may reach a replica that is behind.
func (c *shardCopy) takeTurn(ctx context.Context) (t turn, err error) {
	err = insist(ctx, func(ctx context.Context) error {
		var last turn
		revision, err := c.member.note(ctx, c.turnNote(), &last)
		if err != nil {
			return err
		}
		if t.latest, err = c.latestSnapshot(ctx); err != nil {
			return err
		}
		if t.After = t.latest.revision; t.After < last.After {
			return errors.New("a replica of the cluster's notes is behind")
		}
		t.revision, err = c.noteAfter(ctx, max(revision, t.After), c.turnNote(), t)
		return err
	})
	return t, err
}

// checkTurn fails once t is known to be over.
func (c *shardCopy) checkTurn(ctx context.Context, t turn) error {
	if revision, _ := c.member.note(ctx, c.turnNote(), new(turn)); revision > t.revision {
		return errTurnOver
	}
	return nil
}

func (c *shardCopy) objectOf(t turn) string { return fmt.Sprint(c.log.name, "-", t.revision) }

// discard removes the messages and the snapshots that the latest snapshot has replaced, and uploads
// that came to nothing.
func (c *shardCopy) discard(ctx context.Context) error {
	t, err := c.takeTurn(ctx)
	if err != nil {
		return err
	}
	stream, err := c.member.openSnapshots(ctx)
	if err != nil {
		return err
	}
	var objects []storedObject
	if err := insist(ctx, func(ctx context.Context) (err error) {
		objects, err = listObjects(ctx, stream)
		return err
	}); err != nil {
		return err
	}
	at := slices.IndexFunc(objects, func(o storedObject) bool { return o.name == t.latest.Object })
	if at < 0 { // no error, which would hold up the next snapshot
		c.member.log.Warn("a shard's latest snapshot cannot be found", "shard", c.log.name, "object", t.latest.Object)
		return nil
	}
	// The last message stays, so that a copy that is behind finds a gap and not an empty log.
	if seq := t.latest.Position.Seq; seq > 0 { // to JetStream 0 means all
		err = insist(ctx, func(ctx context.Context) error { return c.log.stream.Purge(ctx, jetstream.WithPurgeSequence(seq)) })
	}
	for i, o := range objects {
		if err == nil && i != at && c.isUseless(o, objects[at], t) {
			err = removeObject(ctx, stream, o)
		}
	}
	return err
}

func (c *shardCopy) isUseless(o, latest storedObject, t turn) bool {
	suffix, own := strings.CutPrefix(o.name, c.log.name+"-")
	if !own {
		return o.stray || isGenesisOf(o.name, c.number)
	}
	if revision, err := strconv.ParseUint(suffix, 10, 64); err == nil {
		return revision < t.revision
	}
	// The first release takes no turns, and one of its objects that ended after the latest may yet be noted.
	return o.deleted || o.ended < latest.ended
}

// storedObject is what the stream holds of a snapshot.
type storedObject struct {
	name    string
	chunks  string // the end of their subject
	ended   uint64 // where in the stream its description is, or 0
	deleted bool   // by the first release, which leaves the description
	stray   bool   // the first release gave it up, and whose it was cannot be told
}

func listObjects(ctx context.Context, stream jetstream.Stream) (objects []storedObject, err error) {
	listing, err := stream.Info(ctx, jetstream.WithSubjectFilter(">"))
	if err != nil {
		return nil, err
	}
	if !isFromLeader(listing) {
		return nil, fmt.Errorf("%s: %w", snapshotStream, errNoLeader)
	}
	described := map[string]bool{}
	for subject := range listing.State.Subjects {
		if !strings.HasPrefix(subject, infoSubjects) {
			continue
		}
		info, seq, err := readInfo(ctx, stream, subject)
		if err != nil {
			return nil, err
		}
		objects, described[info.NUID] = append(objects, storedObject{name: info.Name, chunks: info.NUID, ended: seq, deleted: info.Deleted}), true
	}
	for subject := range listing.State.Subjects {
		chunks, ok := strings.CutPrefix(subject, chunkSubjects)
		if !ok || described[chunks] {
			continue
		}
		o := storedObject{name: chunks, chunks: chunks}
		if !strings.Contains(chunks, "-") {
			last, err := stream.GetLastMsgForSubject(ctx, subject)
			o.stray = err == nil && listing.TimeStamp.Sub(last.Time) > strayAge
		}
		objects = append(objects, o)
	}
	return objects, nil
}

// removeObject takes the description last, since that may be all that tells whose the chunks are.
func removeObject(ctx context.Context, stream jetstream.Stream, o storedObject) error {
	for _, subject := range []string{chunkSubjects + o.chunks, infoSubject(o.name)} {
		if err := insist(ctx, func(ctx context.Context) error { return stream.Purge(ctx, jetstream.WithPurgeSubject(subject)) }); err != nil {
			return err
		}
	}
	return nil
}
