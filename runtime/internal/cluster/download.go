package cluster

import (
	"context"
	"errors"
	"io"
	"os"
	"time"
)

// stallTime is how long a download may bring nothing. The object store would wait for ever for a
// snapshot that is replaced while it is read, or for the answer of a member that has died.
const stallTime = 5 * time.Second

// download is a snapshot that is being read.
type download struct {
	object  io.ReadCloser
	stalled *time.Timer
	cancel  context.CancelFunc
}

// wakeful is a context whose deadline is always near. The object store's reader notices the end of
// its context only at the deadline.
type wakeful struct{ context.Context }

func (wakeful) Deadline() (time.Time, bool) { return time.Now().Add(attemptTime), true }

func (m *Member) download(ctx context.Context, name string) (_ *download, err error) {
	ctx, cancel := context.WithCancel(ctx)
	d := &download{stalled: time.AfterFunc(stallTime, cancel), cancel: cancel}
	defer d.stalled.Stop()
	if d.object, err = m.snapshots.Get(wakeful{ctx}, name); err != nil {
		cancel()
		return nil, err
	}
	return d, nil
}

func (d *download) Read(p []byte) (n int, err error) {
	d.stalled.Reset(stallTime)
	defer d.stalled.Stop()
	for n == 0 && err == nil && len(p) > 0 {
		if n, err = d.object.Read(p); errors.Is(err, os.ErrDeadlineExceeded) {
			err = nil
		}
	}
	return n, err
}

func (d *download) Close() error {
	d.cancel()
	return d.object.Close()
}
