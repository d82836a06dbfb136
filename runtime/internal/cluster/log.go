package cluster

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/tenon-gateway/tenon/internal/pause"
)

const (
	fetchMessages = 1024
	fetchBytes    = 4 << 20
)

var (
	// errTaken means that a place in a log holds somebody else's message.
	errTaken = errors.New("another member has written to the log")
	// errTrimmed means that the messages asked for are no longer in the log.
	errTrimmed = errors.New("the log has a gap")
	// errNoLeader means that a replica has answered that may lack acknowledged messages.
	errNoLeader = errors.New("the log has no leader")
)

// shardLog is a shard's stream.
type shardLog struct {
	member        *Member
	name, subject string
	stream        jetstream.Stream
}

func (l *shardLog) create(ctx context.Context) (err error) {
	if l.stream, err = l.member.js.Stream(ctx, l.name); errors.Is(err, jetstream.ErrStreamNotFound) {
		l.stream, err = l.member.js.CreateStream(ctx, jetstream.StreamConfig{Name: l.name, Subjects: []string{l.subject},
			Replicas: replicas, Storage: jetstream.FileStorage, AllowDirect: true, DenyDelete: true})
	}
	return err
}

// info is answered by the stream's leader or, while there is none, by any replica.
func (l *shardLog) info(ctx context.Context) (info *jetstream.StreamInfo, err error) {
	err = attempt(ctx, func(ctx context.Context) error {
		stream, err := l.member.js.Stream(ctx, l.name) // not l.stream.Info, which is not safe for concurrent use
		if err == nil {
			info = stream.CachedInfo()
		}
		return err
	})
	return info, err
}

// state takes an answer only from a replica that believes that it leads, which may no longer be so.
func (l *shardLog) state(ctx context.Context) (jetstream.StreamState, error) {
	info, err := l.info(ctx)
	if err != nil {
		return jetstream.StreamState{}, err
	}
	if !isFromLeader(info) {
		return jetstream.StreamState{}, fmt.Errorf("%s: %w", l.name, errNoLeader)
	}
	return info.State, nil
}

// isFromLeader rests on this: whoever answers lists the replicas other than itself.
func isFromLeader(info *jetstream.StreamInfo) bool {
	c := info.Cluster
	return c == nil || c.Leader != "" && !slices.ContainsFunc(c.Replicas, func(p *jetstream.PeerInfo) bool { return p.Name == c.Leader })
}

// append puts messages after the one numbered last, and returns once a majority has synced them.
// After errTaken the record is certainly not in the log; after any other error that is unknown.
func (l *shardLog) append(ctx context.Context, last uint64, messages [][]byte) error {
	for i, m := range messages {
		if err := l.place(ctx, last+uint64(i), m); err != nil {
			return fmt.Errorf("%s: %w", l.name, err)
		}
	}
	return nil
}

// place can send m again and again, since only one message can follow last. When the answer is not
// a plain yes, what the log holds there settles it.
func (l *shardLog) place(ctx context.Context, last uint64, m []byte) error {
	for {
		err := attempt(ctx, func(ctx context.Context) error {
			_, err := l.member.js.Publish(ctx, l.subject, m, jetstream.WithExpectLastSequence(last), jetstream.WithRetryAttempts(0))
			return err
		})
		if err == nil {
			return nil
		}
		switch found, readErr := l.fetch(ctx, last+1, 1); {
		case len(found) == 1 && bytes.Equal(found[0], m):
			return nil
		case len(found) == 1:
			return errTaken
		case errors.Is(readErr, errTrimmed):
			return readErr
		}
		if !pause.For(ctx, retryPause/5) {
			return err
		}
	}
}

// fetch returns up to limit messages from the one numbered first. Any replica may answer, so there
// may be more than it has.
func (l *shardLog) fetch(ctx context.Context, first uint64, limit int) (messages [][]byte, err error) {
	nc := l.member.nc
	replies, err := nc.SubscribeSync(nc.NewInbox())
	if err != nil {
		return nil, err
	}
	defer func() { _ = replies.Unsubscribe() }()
	request := fmt.Appendf(nil, `{"seq":%d,"next_by_subj":%q,"batch":%d,"max_bytes":%d}`, first, l.subject, max(limit, 2), fetchBytes)
	if err := nc.PublishRequest("$JS.API.DIRECT.GET."+l.name, replies.Subject, request); err != nil {
		return nil, err
	}
	for len(messages) < limit {
		var m *nats.Msg
		err := attempt(ctx, func(ctx context.Context) (err error) {
			m, err = replies.NextMsgWithContext(ctx)
			return err
		})
		if err != nil || m.Header.Get("Status") != "" { // the end of the batch, or none
			return messages, err
		}
		if seq, _ := strconv.ParseUint(m.Header.Get("Nats-Sequence"), 10, 64); seq != first+uint64(len(messages)) {
			if len(messages) > 0 { // a reply may have been lost
				return messages, nil
			}
			return nil, errTrimmed
		}
		messages = append(messages, m.Data)
	}
	return messages, nil
}
