package actors

import (
	"bytes"
	"cmp"
	"slices"
	"sync"
	"sync/atomic"
	"time"
	"unicode/utf8"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/internal/limits"
	"github.com/tenon-gateway/tenon/storage"
)

const (
	maxTags       = 10
	maxTag        = 256
	maxAttachment = 2048
	maxReason     = 123 // what a close frame holds
	maxDeliveries = 1 << 20

	// The frames of an event that sends more than either of these are written on a lane.
	fewDeliveries = 16
	fewBytes      = 64 << 10
	queueStride   = 1024
)

// Hub is one tenant's sockets.
type Hub struct {
	limits  *limits.Limits
	backlog *Backlog
	lastID  atomic.Int64

	mu    sync.Mutex
	rooms map[id.Node][]*Socket // in order of ID
}

// NewHub returns a hub with no sockets.
func NewHub(l *limits.Limits, backlog *Backlog) *Hub {
	h := &Hub{limits: l, backlog: backlog, rooms: map[id.Node][]*Socket{}}
	h.lastID.Store(time.Now().UnixMicro()) // so that an ID kept in state names no later socket
	return h
}

// NewSocket returns a socket that no plugin sees until it has joined.
func (h *Hub) NewSocket(node id.Node, plugin id.Name) *Socket {
	return &Socket{ID: h.lastID.Add(1), Plugin: plugin, hub: h, node: node}
}

func byID(s *Socket, id int64) int { return cmp.Compare(s.ID, id) }

// Join shows the socket to its plugin, until Leave.
func (s *Socket) Join() {
	h := s.hub
	h.mu.Lock()
	defer h.mu.Unlock()
	if i, found := slices.BinarySearchFunc(h.rooms[s.node], s.ID, byID); !found {
		h.rooms[s.node] = slices.Insert(h.rooms[s.node], i, s)
	}
}

// Leave takes the socket out of its hub.
func (s *Socket) Leave() {
	h := s.hub
	h.mu.Lock()
	defer h.mu.Unlock()
	room := h.rooms[s.node]
	if i, found := slices.BinarySearchFunc(room, s.ID, byID); found && len(room) == 1 {
		delete(h.rooms, s.node)
	} else if found {
		h.rooms[s.node] = slices.Delete(room, i, i+1)
	}
}

// sendCount is what one event has sent.
type sendCount struct{ bytes, frames, deliveries, queued int }

// Room is a plugin's sockets in one actor, as an event sees them. What the event does to them
// takes effect only if it commits, and frames leave once that is durable.
type Room struct {
	event  *Event
	hub    *Hub
	plugin id.Name
}

// Room returns the sockets of a plugin in this actor.
func (e *Event) Room(h *Hub, plugin id.Name) Room { return Room{e, h, plugin} }

func (r Room) find(socket int64) (*Socket, error) {
	r.hub.mu.Lock()
	defer r.hub.mu.Unlock()
	room := r.hub.rooms[r.event.actor.name.Node()]
	if i, found := slices.BinarySearchFunc(room, socket, byID); found && room[i].Plugin == r.plugin {
		return room[i], nil
	}
	return nil, fault.NotFound.Errorf("there is no socket %d", socket)
}

func (s *Socket) isOpen() bool {
	code, _ := s.Ended()
	return code == 0 && !s.closing
}

// tagged returns the open sockets with a tag, or all for an empty one.
func (r Room) tagged(tag string, except int64) (found []*Socket) {
	r.hub.mu.Lock()
	defer r.hub.mu.Unlock()
	for _, s := range r.hub.rooms[r.event.actor.name.Node()] {
		if s.Plugin == r.plugin && s.ID != except && (tag == "" || slices.Contains(s.tags, tag)) && s.isOpen() {
			found = append(found, s)
		}
	}
	return found
}

// List returns the IDs of the open sockets with a tag, or of all for an empty one.
func (r Room) List(tag string) (ids []int64) {
	for _, s := range r.tagged(tag, 0) {
		ids = append(ids, s.ID)
	}
	return ids
}

// count holds the event to its limits, of which each change to a socket takes an entry.
func (r Room) count(size, deliveries int) error {
	l, sent := r.hub.limits, r.event.sent
	sent = sendCount{bytes: sent.bytes + size, frames: sent.frames + 1, deliveries: sent.deliveries + deliveries}
	if sent.bytes > int(l.EventWrites) || sent.frames > int(l.EventEntries) || sent.deliveries > maxDeliveries {
		return fault.TooLarge.Errorf("one event may send %s in %d messages, to %d readers in all", l.EventWrites.Words(), l.EventEntries, maxDeliveries)
	}
	r.event.sent = sent
	return nil
}

func (r Room) send(to []*Socket, data []byte, binary bool, code int) error {
	if limit := r.hub.limits.Message; len(data) > int(limit) {
		return fault.TooLarge.Errorf("a message may have %s", limit.Words())
	}
	if !binary && !utf8.Valid(data) {
		return fault.BadRequest.Errorf("a text message must be UTF-8")
	}
	if err := r.count(len(data), len(to)); err != nil {
		return err
	}
	r.queueOnCommit(&frame{data: bytes.Clone(data), binary: binary, code: code}, to...)
	return nil
}

func (r Room) queueOnCommit(f *frame, to ...*Socket) {
	e, payer := r.event, r.hub.backlog.Account
	e.onCommit = append(e.onCommit, func(after *storage.Flush) {
		f.isPaced = payer != nil && (e.sent.deliveries > fewDeliveries || e.sent.bytes > fewBytes)
		for _, s := range to {
			// Queueing is far cheaper than writing, so the event gives way to the writers that it has started.
			if e.sent.queued++; f.isPaced && e.sent.queued%queueStride == 0 {
				turn := payer.Turn()
				turn.Pace()
				turn.End()
			}
			s.enqueue(f, after)
		}
	})
}

// tieToFlush ends a socket if the event's writes are lost, which its tags and attachment must not outlive.
func (r Room) tieToFlush(s *Socket) { r.queueOnCommit(&frame{silent: true}, s) }

func (r Room) findOpen(socket int64) (*Socket, error) {
	s, err := r.find(socket)
	if err == nil && !s.isOpen() {
		return nil, fault.NotFound.Errorf("socket %d is closed", socket)
	}
	return s, err
}

// Send sends a message to one socket.
func (r Room) Send(socket int64, data []byte, binary bool) error {
	s, err := r.findOpen(socket)
	if err != nil {
		return err
	}
	return r.send([]*Socket{s}, data, binary, 0)
}

// Broadcast sends a message to the sockets that List names, but for one, and returns their number.
func (r Room) Broadcast(tag string, except int64, data []byte, binary bool) (int, error) {
	to := r.tagged(tag, except)
	return len(to), r.send(to, data, binary, 0)
}

// Close ends a socket after what has been sent to it.
func (r Room) Close(socket int64, code int, reason string) error {
	if code != CloseNormal && code != CloseGoingAway && code != ClosePolicy && code != CloseInternal && (code < 3000 || code > 4999) || len(reason) > maxReason {
		return fault.BadRequest.Errorf("a close code is 1000, 1001, 1008, 1011 or 3000 to 4999, and a reason has up to %d bytes", maxReason)
	}
	s, err := r.findOpen(socket)
	if err == nil {
		err = r.send([]*Socket{s}, []byte(reason), false, code)
	}
	if err == nil {
		setUndoable(r.event, &s.closing, true)
	}
	return err
}

func setUndoable[T any](e *Event, field *T, value T) {
	old := *field
	e.undo = append(e.undo, func() { *field = old })
	*field = value
}

// Tag adds a tag to a socket.
func (r Room) Tag(socket int64, tag string) error {
	s, err := r.findOpen(socket)
	switch {
	case err != nil || slices.Contains(s.tags, tag):
		return err
	case tag == "":
		return fault.BadRequest.Errorf("a tag must not be empty")
	case len(tag) > maxTag || len(s.tags) == maxTags:
		return fault.TooLarge.Errorf("a socket may have %d tags of %d bytes", maxTags, maxTag)
	}
	setUndoable(r.event, &s.tags, append(slices.Clip(s.tags), tag))
	r.tieToFlush(s)
	return nil
}

// Attach replaces what is kept with a socket.
func (r Room) Attach(socket int64, data []byte) error {
	if len(data) > maxAttachment {
		return fault.TooLarge.Errorf("an attachment may have %d bytes", maxAttachment)
	}
	s, err := r.find(socket)
	if err == nil {
		err = r.count(len(data), 0)
	}
	if err == nil {
		setUndoable(r.event, &s.attachment, bytes.Clone(data))
		r.tieToFlush(s)
	}
	return err
}

// Attachment returns what is kept with a socket, up to and during its close event.
func (r Room) Attachment(socket int64) ([]byte, error) {
	s, err := r.find(socket)
	if err != nil {
		return nil, err
	}
	return s.attachment, nil
}
