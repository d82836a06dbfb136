package cluster

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"hash"
	"io"

	"github.com/nats-io/nats.go/jetstream"
)

// download reads an object with one chunk in memory, from whichever replica has that chunk.
type download struct {
	ctx    context.Context
	pace   *pace
	stream jetstream.Stream
	wanted func(context.Context) error

	info   jetstream.ObjectInfo
	digest hash.Hash
	chunks uint32 // read so far
	last   uint64 // where in the stream the last of those is
	unread []byte
}

// readInfo returns an object's description, and where in the stream that is.
func readInfo(ctx context.Context, stream jetstream.Stream, subject string) (info jetstream.ObjectInfo, seq uint64, err error) {
	found, err := stream.GetLastMsgForSubject(ctx, subject)
	if err != nil {
		return info, 0, err
	}
	err = json.Unmarshal(found.Data, &info)
	return info, found.Sequence, err
}

// download opens an object. What a replica lacks may be gone or yet to come, so it then asks wanted
// whether to wait.
func (m *Member) download(ctx context.Context, name string, wanted func(context.Context) error) (*download, error) {
	stream, err := m.openSnapshots(ctx)
	if err != nil {
		return nil, err
	}
	d := &download{ctx: ctx, pace: &m.pace, stream: stream, wanted: wanted, digest: sha256.New()}
	return d, d.step(func(ctx context.Context) (err error) {
		if d.info, _, err = readInfo(ctx, stream, infoSubject(name)); err == nil && d.info.Deleted {
			err = finalError{jetstream.ErrObjectNotFound}
		}
		return err
	})
}

func (d *download) step(try func(context.Context) error) error {
	return insist(d.ctx, func(ctx context.Context) error {
		err := try(ctx)
		if errors.Is(err, jetstream.ErrMsgNotFound) {
			if err := d.wanted(ctx); err != nil {
				return finalError{err}
			}
		}
		return err
	})
}

func (d *download) Read(p []byte) (int, error) {
	for len(d.unread) == 0 {
		if d.chunks == d.info.Chunks {
			if jetstream.GetObjectDigestValue(d.digest) != d.info.Digest {
				return 0, jetstream.ErrDigestMismatch
			}
			return 0, io.EOF
		}
		err := d.step(func(ctx context.Context) error {
			chunk, err := d.stream.GetMsg(ctx, d.last+1, jetstream.WithGetMsgSubject(chunkSubjects+d.info.NUID))
			if err == nil {
				d.unread, d.last = chunk.Data, chunk.Sequence
			}
			return err
		})
		if err == nil {
			err = d.pace.wait(d.ctx, len(d.unread))
		}
		if err != nil {
			return 0, fmt.Errorf("chunk %d of %s: %w", d.chunks, d.info.Name, err)
		}
		d.digest.Write(d.unread)
		d.chunks++
	}
	n := copy(p, d.unread)
	d.unread = d.unread[n:]
	return n, nil
}
