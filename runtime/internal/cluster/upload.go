package cluster

import (
	"context"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"hash"
	"strconv"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/tenon-gateway/tenon/internal/pause"
)

// Snapshots have the layout of NATS's object store, through which members of the first release read
// and write them. That client is not used here: its Put has thousands of chunks under way, which the
// server drops, and neither Put nor Get goes on after an election.
const (
	snapshotBucket = "tenon-snapshots"
	snapshotStream = "OBJ_" + snapshotBucket
	chunkSubjects  = "$O." + snapshotBucket + ".C."
	infoSubjects   = "$O." + snapshotBucket + ".M."
	chunkHeader    = "Tenon-Chunk"

	// stallTime is how long one step of a transfer may take. The whole has no limit.
	stallTime = time.Minute
)

func infoSubject(name string) string {
	return infoSubjects + base64.URLEncoding.EncodeToString([]byte(name))
}

// finalError is an error after which insist does not try again.
type finalError struct{ error }

func (e finalError) Unwrap() error { return e.error }

// insist is persist for one step of a transfer. Its tries grow longer, so that they do not pile up
// on a server that is slow.
func insist(ctx context.Context, try func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, stallTime)
	defer cancel()
	for began := clock(); ; {
		brief, end := context.WithTimeout(ctx, attemptTime+since(began)/2)
		err := try(brief)
		end()
		if _, final := errors.AsType[finalError](err); err == nil || final || !pause.For(ctx, retryPause) {
			return err
		}
	}
}

func (m *Member) openSnapshots(ctx context.Context) (stream jetstream.Stream, err error) {
	err = insist(ctx, func(ctx context.Context) (err error) {
		stream, err = m.js.Stream(ctx, snapshotStream)
		return err
	})
	return stream, err
}

// uploader writes an object with one chunk under way.
type uploader struct {
	ctx    context.Context
	member *Member
	stream jetstream.Stream
	wanted func(context.Context) error
	asked  int64 // when wanted was

	info   jetstream.ObjectInfo
	digest hash.Hash
	chunk  []byte
	last   uint64 // where in the stream the last chunk is
}

// upload stores the pages that scan gives as an object of a new name, and returns its size. It asks
// wanted now and then whether to go on.
func (m *Member) upload(ctx context.Context, name string, wanted func(context.Context) error, scan scanner) (uint64, error) {
	stream, err := m.openSnapshots(ctx)
	if err != nil {
		return 0, err
	}
	u := &uploader{ctx: ctx, member: m, stream: stream, wanted: wanted, asked: clock(), digest: sha256.New(), chunk: make([]byte, 0, partSize),
		// With the name in their subject, chunks tell whose they are even if the upload never ends.
		info: jetstream.ObjectInfo{Bucket: snapshotBucket, NUID: name, ObjectMeta: jetstream.ObjectMeta{Name: name, Opts: &jetstream.ObjectMetaOptions{ChunkSize: partSize}}}}
	if err = writePages(u, scan); err == nil {
		err = u.finish()
	}
	if err != nil {
		ctx, cancel := context.WithTimeout(ctx, commitTime)
		defer cancel()
		_ = removeObject(ctx, stream, storedObject{name: name, chunks: name}) // or else discard does
		return 0, err
	}
	return u.info.Size, nil
}

func (u *uploader) Write(p []byte) (n int, err error) {
	for n < len(p) && err == nil {
		more := min(len(p)-n, partSize-len(u.chunk))
		if u.chunk, n = append(u.chunk, p[n:n+more]...), n+more; len(u.chunk) == partSize {
			err = u.send()
		}
	}
	return n, err
}

// send can publish a chunk again and again, since only one can follow the last.
func (u *uploader) send() error {
	if err := u.member.room.claimChunk(int64(len(u.chunk))); err != nil {
		return err
	}
	if err := u.member.pace.wait(u.ctx, len(u.chunk)); err != nil {
		return err
	}
	subject, number := chunkSubjects+u.info.NUID, strconv.Itoa(int(u.info.Chunks))
	err := insist(u.ctx, func(ctx context.Context) error {
		if since(u.asked) > time.Second {
			if err := u.wanted(ctx); err != nil {
				return finalError{err}
			}
			u.asked = clock()
		}
		chunk := &nats.Msg{Subject: subject, Data: u.chunk, Header: nats.Header{chunkHeader: {number}}}
		ack, err := u.member.js.PublishMsg(ctx, chunk, jetstream.WithExpectLastSequencePerSubject(u.last), jetstream.WithRetryAttempts(0))
		if err == nil {
			u.last = ack.Sequence
		} else if found, readErr := u.stream.GetLastMsgForSubject(ctx, subject); readErr == nil && found.Header.Get(chunkHeader) == number {
			u.last, err = found.Sequence, nil
		}
		return err
	})
	if err != nil {
		return fmt.Errorf("chunk %s of %s: %w", number, u.info.Name, err)
	}
	u.digest.Write(u.chunk)
	u.info.Chunks, u.info.Size, u.chunk = u.info.Chunks+1, u.info.Size+uint64(len(u.chunk)), u.chunk[:0]
	return nil
}

func (u *uploader) finish() error {
	if len(u.chunk) > 0 {
		if err := u.send(); err != nil {
			return err
		}
	}
	u.info.Digest = jetstream.GetObjectDigestValue(u.digest)
	info, _ := json.Marshal(u.info) // nothing in it can fail
	return insist(u.ctx, func(ctx context.Context) error {
		replacing := nats.Header{jetstream.MsgRollup: {jetstream.MsgRollupSubject}}
		_, err := u.member.js.PublishMsg(ctx, &nats.Msg{Subject: infoSubject(u.info.Name), Data: info, Header: replacing}, jetstream.WithRetryAttempts(0))
		return err
	})
}
