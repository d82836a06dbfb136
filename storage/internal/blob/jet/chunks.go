package jet

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/id"
)

const (
	streamName = "tenon-objects"
	subjects   = "tenon.objects."
	// chunkSize is part of the stored format. In base64, as a read returns it, it fits a NATS message.
	chunkSize = 512 << 10

	// patience outlasts an election of the stream's leader.
	patience    = 12 * time.Second
	attemptTime = 2 * time.Second
	retryPause  = 50 * time.Millisecond
)

// Chunks is the stream that holds the contents of all objects. An upload has the subjects
// tenon.objects.{tenant}.{upload}.{n}, and what they hold never changes.
type Chunks struct {
	js     jetstream.JetStream
	stream jetstream.Stream

	// finding is read-locked from a look at an entry until its upload is held.
	finding sync.RWMutex

	mu      sync.Mutex
	writing map[string]context.CancelFunc // by upload
	reading map[string]*readers           // by upload
}

type readers struct {
	count int
	after func() // what waits for the last of them, or nil
}

// Open finds or creates the stream, and tries until ctx ends.
func Open(ctx context.Context, js jetstream.JetStream, replicas int, log *slog.Logger) (*Chunks, error) {
	c := &Chunks{js: js, writing: map[string]context.CancelFunc{}, reading: map[string]*readers{}}
	for {
		err := retry(ctx, func(ctx context.Context) (err error) {
			if c.stream, err = js.Stream(ctx, streamName); errors.Is(err, jetstream.ErrStreamNotFound) {
				// Without direct gets the leader answers, which has every acknowledged chunk.
				c.stream, err = js.CreateStream(ctx, jetstream.StreamConfig{Name: streamName, Subjects: []string{subjects + ">"},
					Replicas: replicas, Storage: jetstream.FileStorage})
			}
			return err
		})
		if err == nil {
			return c, nil
		} else if ctx.Err() != nil {
			return nil, err
		}
		log.Warn("waiting for the stream of objects", "error", err)
	}
}

func retry(ctx context.Context, try func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for {
		attempt, end := context.WithTimeout(ctx, attemptTime)
		err := try(attempt)
		if end(); err == nil {
			return nil
		}
		select {
		case <-ctx.Done():
			return unavailable(errors.Join(err, ctx.Err()))
		case <-time.After(retryPause):
		}
	}
}

func unavailable(cause error) error {
	return fault.Unavailable.Wrap(cause, "the cluster's object store is unavailable")
}

func tenantSubject(tenant id.Tenant) string { return subjects + tenant.String() + "." }

func uploadSubject(tenant id.Tenant, e Entry) string { return tenantSubject(tenant) + e.Upload + "." }

// write may store a chunk twice, which does no harm.
func (c *Chunks) write(ctx context.Context, upload string, n int64, data []byte) error {
	return retry(ctx, func(ctx context.Context) error {
		_, err := c.js.Publish(ctx, fmt.Sprint(upload, n), data, jetstream.WithRetryAttempts(0))
		return err
	})
}

func (c *Chunks) read(ctx context.Context, upload string, n int64) ([]byte, error) {
	m, err := c.stream.GetLastMsgForSubject(ctx, fmt.Sprint(upload, n))
	if err != nil {
		return nil, err
	}
	return m.Data, nil
}

// last returns where in the stream the newest chunk under prefix is, or 0.
func (c *Chunks) last(ctx context.Context, prefix string) (seq uint64, err error) {
	err = retry(ctx, func(ctx context.Context) error {
		m, err := c.stream.GetLastMsgForSubject(ctx, prefix+">")
		if err == nil {
			seq = m.Sequence
		} else if errors.Is(err, jetstream.ErrMsgNotFound) {
			return nil
		}
		return err
	})
	return seq, err
}

func (c *Chunks) purge(ctx context.Context, prefix string, options ...jetstream.StreamPurgeOpt) error {
	options = append(options, jetstream.WithPurgeSubject(prefix+">"))
	return retry(ctx, func(ctx context.Context) error { return c.stream.Purge(ctx, options...) })
}

// discard removes an upload that no entry names, once this member's readers are done with it, and
// then calls ended.
func (c *Chunks) discard(upload string, ended func(isGone bool)) {
	if !c.isBeingRead(upload, func() { c.discard(upload, ended) }) {
		ended(c.purge(context.Background(), upload) == nil)
	}
}

// Reclaim removes the chunks of an upload that no entry names or ever will, unless this member is
// reading them.
func (c *Chunks) Reclaim(ctx context.Context, tenant id.Tenant, upload string) (isGone bool, err error) {
	subject := uploadSubject(tenant, Entry{Upload: upload})
	if c.isBeingRead(subject, nil) {
		return false, nil
	}
	err = c.purge(ctx, subject)
	return err == nil, err
}

// isBeingRead reports whether an upload is held. If so, its last reader calls after, unless that is nil.
func (c *Chunks) isBeingRead(upload string, after func()) bool {
	c.finding.Lock()
	defer c.finding.Unlock()
	c.mu.Lock()
	defer c.mu.Unlock()
	r := c.reading[upload]
	if r != nil && after != nil {
		r.after = after
	}
	return r != nil
}

// hold keeps this member from discarding an upload until release is called.
func (c *Chunks) hold(upload string) (release func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	r := c.reading[upload]
	if r == nil {
		r = new(readers)
		c.reading[upload] = r
	}
	r.count++
	return sync.OnceFunc(func() {
		c.mu.Lock()
		if r.count--; r.count == 0 {
			delete(c.reading, upload)
		}
		due := r.count == 0 && r.after != nil
		c.mu.Unlock()
		if due {
			r.after()
		}
	})
}

// begin returns a context for an upload, which stopUploads ends.
func (c *Chunks) begin(ctx context.Context, upload string) (_ context.Context, end func()) {
	ctx, cancel := context.WithCancel(ctx)
	c.mu.Lock()
	defer c.mu.Unlock()
	c.writing[upload] = cancel
	return ctx, func() {
		cancel()
		c.mu.Lock()
		defer c.mu.Unlock()
		delete(c.writing, upload)
	}
}

func (c *Chunks) stopUploads(tenant id.Tenant) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for upload, cancel := range c.writing {
		if strings.HasPrefix(upload, tenantSubject(tenant)) {
			cancel()
		}
	}
}
