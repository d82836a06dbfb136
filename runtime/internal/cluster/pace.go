package cluster

import (
	"context"
	"sync"
	"time"

	"github.com/tenon-gateway/tenon/internal/pause"
)

// transferRate is in bytes a second. A replica keeps in memory much of what it has stored or served in
// the last ten seconds, which no option of JetStream changes. So only a bound on speed bounds that memory.
const transferRate = 64 << 20

// pace holds all of a member's uploads and downloads of snapshots, taken together, to transferRate.
type pace struct {
	mu   sync.Mutex
	next time.Time // when the bytes so far are paid for
}

// wait returns when it is the turn of size bytes.
func (p *pace) wait(ctx context.Context, size int) error {
	p.mu.Lock()
	delay := max(time.Until(p.next), 0)
	p.next = time.Now().Add(delay + time.Second*time.Duration(size)/transferRate)
	p.mu.Unlock()
	pause.For(ctx, delay)
	return ctx.Err()
}
