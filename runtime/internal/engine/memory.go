package engine

import (
	"time"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/ledger"
)

const (
	// ReplyWait is how long a request waits for other replies to be read, if those take its room.
	ReplyWait = 2 * time.Second
	roomPoll  = 5 * time.Millisecond
)

// Account returns that of the tenant's tree.
func (h *Home) Account() *ledger.Account { return h.tree.account }

// queued returns what counts towards --max-queued.
func (t *tree) queued() int64 {
	return t.account.Used(ledger.Requests) + t.account.Used(ledger.Replies)
}

func (h *Home) queueLimit() int64 { return int64(h.tenant.Root().Limits().Queued) }

// ErrQueueFull returns the refusal of a request for which --max-queued has no room.
func (h *Home) ErrQueueFull() error {
	return fault.QuotaExceeded.Errorf("requests in progress may hold %s together: send fewer at a time, and read their replies", h.tenant.Root().Limits().Queued.Words())
}

// HasRoom reports whether size more bytes fit in --max-queued, or could not be helped by waiting for
// replies to be read. So a reply that is larger than the quota can be sent, alone.
func (h *Home) HasRoom(size int) bool {
	return h.tree.queued()+int64(size) <= h.queueLimit() || h.tree.account.Used(ledger.Replies) == 0
}

// AwaitRoom waits until HasRoom, and reports whether that came by the deadline.
func (h *Home) AwaitRoom(size int, deadline time.Time) bool {
	for !h.HasRoom(size) {
		if !time.Now().Before(deadline) {
			return false
		}
		time.Sleep(roomPoll)
	}
	return true
}

// makeRoom is AwaitRoom, and reads no clock if there is room.
func (h *Home) makeRoom(size int) bool {
	return h.HasRoom(size) || h.AwaitRoom(size, time.Now().Add(ReplyWait))
}

// Hold charges the caller's tree for memory that its request keeps until Release.
func (c *Caller) Hold(size int) error {
	if c.IsStop() {
		c.tree.account.Add(ledger.Requests, int64(size))
		c.spared += int64(size) // which leaves its connection the last to be closed
		c.tree.account.Balance()
		return nil
	}
	if !c.makeRoom(size) {
		return c.ErrQueueFull()
	}
	if err := c.tree.account.Charge(ledger.Requests, int64(size)); err != nil {
		return err
	}
	if c.tree.account.Used(ledger.Requests) > c.queueLimit() {
		c.tree.account.Add(ledger.Requests, -int64(size))
		return c.ErrQueueFull()
	}
	c.note(&c.held, size)
	return nil
}

// HoldBuffers is Hold for the buffers of a transfer, which count only towards the gateway's memory.
func (c *Caller) HoldBuffers(size int) error {
	err := c.tree.account.Charge(ledger.Work, int64(size))
	if err == nil {
		c.note(&c.buffers, size)
	}
	return err
}

// HoldReply charges for a reply that is on its way, and cannot be refused. Once the request has ended,
// what is left to send is the front end's to charge.
func (c *Caller) HoldReply(size int) {
	c.tree.account.Add(ledger.Replies, int64(size))
	c.note(&c.replies, size)
	c.tree.account.Balance()
}

func (c *Caller) note(total *int64, size int) {
	*total += int64(size)
	c.Conn.Hold(int64(size))
}

// Release ends the request.
func (c *Caller) Release() {
	c.leave()
	for kind, size := range [...]int64{ledger.Requests: c.held + c.spared, ledger.Replies: c.replies, ledger.Work: c.buffers} {
		if size > 0 {
			c.tree.account.Add(ledger.Kind(kind), -size)
		}
	}
	c.Conn.Hold(-c.held - c.buffers - c.replies)
	c.held, c.spared, c.buffers, c.replies = 0, 0, 0, 0
}
