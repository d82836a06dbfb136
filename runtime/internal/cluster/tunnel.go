package cluster

import (
	"encoding/binary"
	"maps"
	"math/rand/v2"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/tenon-gateway/tenon/internal/pause"
)

// A tunnel is a connection between two members, carried by NATS so that it needs no port or credential
// of its own. A frame is a kind, the tunnel's ID (8 bytes), the frame's number (4) and its data. NATS
// keeps their order but may lose some, and then the tunnel breaks.
const (
	frameOpen = iota // with the service's name
	frameData
	frameCredit // with a number of bytes that have been read
	frameClose

	frameHeader = 13
	frameSize   = 16 << 10
	window      = 256 << 10

	// probeEvery is how often a tunnel sends a frame in any case, which shows up a lost last one.
	probeEvery = 10 * time.Second
)

// Addr is either end of a tunnel.
type Addr struct{}

// Network implements net.Addr.
func (Addr) Network() string { return "cluster" }

func (Addr) String() string { return "cluster" }

func tunnelSubject(process string) string { return "tenon.tunnel." + process }

// tunnels is all of a member's tunnels.
type tunnels struct {
	member *Member
	pumps  sync.WaitGroup

	mu        sync.Mutex
	open      map[uint64]*tunnel
	listeners map[string]*listener
	closed    bool
}

type tunnel struct {
	set  *tunnels
	id   uint64
	peer string
	pipe net.Conn // whose other end the user has

	mu       sync.Mutex
	changed  sync.Cond
	sent     uint32
	received uint32
	credit   int
	inbox    [][]byte
	ended    bool // the peer sends and reads no more
}

type tunnelConn struct{ net.Conn }

func (tunnelConn) LocalAddr() net.Addr  { return Addr{} }
func (tunnelConn) RemoteAddr() net.Addr { return Addr{} }

func (ts *tunnels) listen(m *Member) error {
	ts.member, ts.open, ts.listeners = m, map[uint64]*tunnel{}, map[string]*listener{}
	sub, err := m.nc.Subscribe(tunnelSubject(m.roster.process), ts.receive)
	if err != nil {
		return err
	}
	m.workers.Go(ts.watch)
	return sub.SetPendingLimits(-1, -1) // the windows bound it
}

func (ts *tunnels) all() []*tunnel {
	ts.mu.Lock()
	defer ts.mu.Unlock()
	return slices.Collect(maps.Values(ts.open))
}

// watch breaks the tunnels to members that have been silent for as long as a lease lasts.
func (ts *tunnels) watch() {
	m := ts.member
	for probed := clock(); pause.For(m.ctx, renewEvery); {
		alive := map[string]bool{}
		for _, peer := range m.roster.list() {
			alive[peer.Process] = since(peer.heardAt) < leaseTime
		}
		probe := since(probed) > probeEvery
		if probe {
			probed = clock()
		}
		for _, t := range ts.all() {
			if !alive[t.peer] {
				t.abort()
			} else if probe {
				t.send(frameData, nil)
			}
		}
	}
}

func (ts *tunnels) close() {
	ts.mu.Lock()
	ts.closed = true
	ts.mu.Unlock()
	for _, t := range ts.all() {
		t.abort()
	}
	ts.pumps.Wait()
}

// add starts a tunnel, and returns the user's end. ts.mu is held.
func (ts *tunnels) add(id uint64, peer string) (*tunnel, net.Conn) {
	near, far := net.Pipe()
	t := &tunnel{set: ts, id: id, peer: peer, pipe: far, credit: window}
	t.changed.L = &t.mu
	ts.open[id] = t
	ts.pumps.Go(t.pumpIn)
	ts.pumps.Go(t.pumpOut)
	return t, tunnelConn{near}
}

// Dial connects to a service of the peer that Route named.
func (m *Member) Dial(peer, service string) (net.Conn, error) {
	ts := &m.tunnels
	ts.mu.Lock()
	defer ts.mu.Unlock()
	if ts.closed {
		return nil, net.ErrClosed
	}
	t, conn := ts.add(rand.Uint64(), peer)
	t.send(frameOpen, []byte(service))
	return conn, nil
}

func (ts *tunnels) receive(msg *nats.Msg) {
	if len(msg.Data) < frameHeader || len(msg.Reply) <= len(tunnelSubject("")) {
		return
	}
	kind, id, number, data := msg.Data[0], binary.BigEndian.Uint64(msg.Data[1:]), binary.BigEndian.Uint32(msg.Data[9:]), msg.Data[frameHeader:]
	peer := msg.Reply[len(tunnelSubject("")):]
	ts.mu.Lock()
	t := ts.open[id]
	if t == nil && kind == frameOpen && !ts.closed {
		var conn net.Conn
		if t, conn = ts.add(id, peer); !ts.listeners[string(data)].offer(conn) {
			_ = conn.Close()
		}
	}
	ts.mu.Unlock()
	if t != nil {
		t.take(kind, number, data)
	} else if kind != frameClose && kind != frameCredit {
		(&tunnel{set: ts, id: id, peer: peer}).send(frameClose, nil)
	}
}

func (t *tunnel) take(kind byte, number uint32, data []byte) {
	t.mu.Lock()
	defer t.mu.Unlock()
	defer t.changed.Broadcast()
	switch t.received++; {
	case t.ended:
	case kind == frameClose || number != t.received:
		t.ended = true
	case kind == frameData && len(data) > 0:
		t.inbox = append(t.inbox, data)
	case kind == frameCredit && len(data) == 4:
		t.credit += int(binary.BigEndian.Uint32(data))
	}
}

func (t *tunnel) send(kind byte, data []byte) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.sent++
	frame := append(make([]byte, 0, frameHeader+len(data)), kind)
	frame = append(binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint64(frame, t.id), t.sent), data...)
	m := t.set.member
	_ = m.nc.PublishRequest(tunnelSubject(t.peer), tunnelSubject(m.roster.process), frame) // a loss shows in the next number
}

func (t *tunnel) abort() {
	t.mu.Lock()
	t.ended, t.inbox = true, nil
	t.changed.Broadcast()
	t.mu.Unlock()
	_ = t.pipe.Close()
}

// pumpIn hands the user what has arrived, and closes the pipe after the last of it.
func (t *tunnel) pumpIn() {
	defer func() {
		t.abort()
		t.set.mu.Lock()
		defer t.set.mu.Unlock()
		delete(t.set.open, t.id)
	}()
	for read := 0; ; {
		t.mu.Lock()
		for len(t.inbox) == 0 && !t.ended {
			t.changed.Wait()
		}
		inbox := t.inbox
		t.inbox = nil
		t.mu.Unlock()
		if len(inbox) == 0 {
			return
		}
		for _, data := range inbox {
			_, _ = t.pipe.Write(data) // if the user has closed, what it last wrote must still go out
			if read += len(data); read >= window/4 {
				t.send(frameCredit, binary.BigEndian.AppendUint32(nil, uint32(read)))
				read = 0
			}
		}
	}
}

// pumpOut sends what the user writes, as far as the peer has room. Once the peer has ended, it
// drops it, so that a user who writes before reading still gets the answer.
func (t *tunnel) pumpOut() {
	for buffer := make([]byte, frameSize); ; {
		n, err := t.pipe.Read(buffer)
		if err != nil {
			t.send(frameClose, nil)
			t.abort()
			return
		}
		t.mu.Lock()
		for t.credit < n && !t.ended {
			t.changed.Wait()
		}
		t.credit -= n
		ended := t.ended
		t.mu.Unlock()
		if !ended {
			t.send(frameData, buffer[:n])
		}
	}
}

// listener takes the tunnels that peers open to one service.
type listener struct {
	mu      sync.Mutex
	waiting chan net.Conn
	closed  bool
}

// Listen returns the listener of a service.
func (m *Member) Listen(service string) net.Listener {
	l := &listener{waiting: make(chan net.Conn, 4096)}
	m.tunnels.mu.Lock()
	defer m.tunnels.mu.Unlock()
	m.tunnels.listeners[service] = l
	return l
}

func (l *listener) offer(conn net.Conn) bool {
	if l == nil {
		return false
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closed || len(l.waiting) == cap(l.waiting) {
		return false
	}
	l.waiting <- conn
	return true
}

func (l *listener) Accept() (net.Conn, error) {
	if conn, open := <-l.waiting; open {
		return conn, nil
	}
	return nil, net.ErrClosed
}

func (l *listener) Close() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.closed {
		l.closed = true
		close(l.waiting)
	}
	return nil
}

func (*listener) Addr() net.Addr { return Addr{} }
