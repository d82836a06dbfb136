package engine

import (
	"cmp"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/tenon-gateway/tenon/hostabi"
	"github.com/tenon-gateway/tenon/internal/fault"
)

const (
	tenantLogBytes = 256 << 10
	treeLogBytes   = 1 << 20
	maxLogText     = 16 << 10
	// logLineCost is about the size of a LogLine, with its spare room in a slice.
	logLineCost = 256
	// logRecheck is how soon a waiting reader learns that its token has ended.
	logRecheck = time.Second
)

var eventNames = [...]string{hostabi.ToolCall: "call", hostabi.Alarm: "alarm",
	hostabi.SocketOpen: "socket_open", hostabi.SocketMessage: "socket_message", hostabi.SocketClose: "socket_close"}

// LogLine is something that a guest logged or printed, or the failure of its event.
type LogLine struct {
	// At is when the event ended, in Unix milliseconds.
	At        int64  `json:"at_ms"`
	Level     string `json:"level"`
	Node      string `json:"node"`
	Plugin    string `json:"plugin"`
	Version   int64  `json:"version"`
	Event     string `json:"event"`
	Tool      string `json:"tool,omitempty"`
	RequestID string `json:"request_id"`
	// Code is set on a failure, and never on a guest's own line.
	Code fault.Code `json:"code,omitempty"`
	Text string     `json:"text"`

	seq int64
}

func (l *LogLine) cost() int { return logLineCost + len(l.Node) + len(l.Text) }

// LogQuery selects lines. An empty string matches all.
type LogQuery struct {
	After                   int64
	Limit                   int
	Wait                    time.Duration
	Node, Plugin, RequestID string
}

func (q *LogQuery) matches(l *LogLine) bool {
	return cmp.Or(q.Node, l.Node) == l.Node && cmp.Or(q.Plugin, l.Plugin) == l.Plugin && cmp.Or(q.RequestID, l.RequestID) == l.RequestID
}

// LogPage is lines, oldest first.
type LogPage struct {
	Lines []LogLine `json:"lines"`
	// Cursor is the After that gets what comes later. Next is the same, if there is more already.
	Cursor int64 `json:"cursor,string"`
	Next   int64 `json:"next,string,omitempty"`
	// Missed says that lines after the query's cursor were dropped before they were read.
	Missed bool `json:"missed,omitempty"`
}

// ring is one tenant's latest lines. Its zero value holds no memory. The tree's rings guard it.
type ring struct {
	lines         []LogLine
	bytes         int
	last, dropped int64         // the seq of the newest line, and of the newest that is gone
	grown         chan struct{} // made by a reader, and closed by the next line
}

// rings are those of a tree's tenants that have lines.
type rings struct {
	mu    sync.Mutex
	used  map[*ring]struct{}
	bytes int
}

func (t *rings) add(r *ring, lines []LogLine) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.used == nil {
		t.used = map[*ring]struct{}{}
	}
	t.used[r] = struct{}{}
	// Numbers start from the clock, so that a cursor still means the same after a restart.
	r.last = max(r.last, time.Now().UnixMicro())
	for _, l := range lines {
		r.last++
		l.seq = r.last
		r.lines = append(r.lines, l)
		r.bytes += l.cost()
		t.bytes += l.cost()
	}
	t.shrink(r, tenantLogBytes)
	// The fullest gives way, so that one talkative tenant does not empty the rings of its relatives.
	for t.bytes > treeLogBytes {
		fullest := r
		for other := range t.used {
			if other.bytes > fullest.bytes {
				fullest = other
			}
		}
		t.shrink(fullest, fullest.bytes*3/4)
		fullest.lines = slices.Clone(fullest.lines) // it may never grow again, and so let go of its array
	}
	if r.grown != nil {
		close(r.grown)
		r.grown = nil
	}
}

// shrink drops a ring's oldest lines until it has no more than size bytes.
func (t *rings) shrink(r *ring, size int) {
	for r.bytes > size {
		oldest := &r.lines[0]
		r.bytes, t.bytes, r.dropped = r.bytes-oldest.cost(), t.bytes-oldest.cost(), oldest.seq
		*oldest, r.lines = LogLine{}, r.lines[1:]
	}
	if r.bytes == 0 {
		r.lines = nil
		delete(t.used, r)
	}
}

func (t *rings) clear(r *ring) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.shrink(r, 0)
}

// read returns a page, and a channel that is closed when the ring has more.
func (t *rings) read(r *ring, q *LogQuery) (LogPage, <-chan struct{}) {
	t.mu.Lock()
	defer t.mu.Unlock()
	after := q.After
	if after > max(r.last, 1) { // from before a restart, so all that is here is new
		after = 0
	}
	page := LogPage{Lines: []LogLine{}, Cursor: max(r.last, 1), Missed: after > 0 && after < r.dropped}
	first, _ := slices.BinarySearchFunc(r.lines, after+1, func(l LogLine, seq int64) int { return cmp.Compare(l.seq, seq) })
	for i := first; i < len(r.lines); i++ {
		if !q.matches(&r.lines[i]) {
			continue
		}
		if len(page.Lines) == q.Limit {
			page.Next = page.Lines[q.Limit-1].seq
			page.Cursor = page.Next
			break
		}
		page.Lines = append(page.Lines, r.lines[i])
	}
	if r.grown == nil && q.Wait > 0 {
		r.grown = make(chan struct{})
	}
	return page, r.grown
}

// keepLogs puts what the event's guest logged, and the failure if there is one, in the tenant's ring.
func (ev *event) keepLogs(failure error) {
	c := &ev.call
	lines := make([]LogLine, 0, len(c.Logs)+2)
	line := LogLine{At: time.Now().UnixMilli(), Node: c.Node, Plugin: ev.plugin.Name.String(), Version: ev.plugin.Version,
		Event: eventNames[c.Event], Tool: c.Tool, RequestID: c.RequestID}
	add := func(level hostabi.Level, code fault.Code, text string) {
		if len(text) > maxLogText {
			text = text[:maxLogText] + "…"
		}
		// The text may be a part of a longer one, which the ring must not keep alive.
		line.Level, line.Code, line.Text = level.String(), code, strings.Clone(text)
		lines = append(lines, line)
	}
	for _, l := range c.Logs {
		add(l.Level, "", l.Text)
	}
	if c.LogsCut {
		add(hostabi.Warn, "", "(the rest was left out: one event may log "+ev.engine.Limits.EventLog.Words()+")")
	}
	if failure != nil {
		f := fault.From(failure)
		add(hostabi.Error, f.Code, f.Message)
	}
	ev.home.tree.logs.add(&ev.home.logs, lines)
}

// Logs returns lines of the caller's guests. If there are none it waits for some, until q.Wait has
// passed or stop is closed. It gives no line to a token that has ended meanwhile.
func (e *Engine) Logs(c *Caller, q LogQuery, stop <-chan struct{}) (LogPage, error) {
	for deadline := time.Now().Add(q.Wait); ; {
		page, grown := c.tree.logs.read(&c.logs, &q)
		if err := c.Check(); err != nil {
			return LogPage{}, err
		}
		left := time.Until(deadline)
		if len(page.Lines) > 0 || page.Missed || left <= 0 {
			return page, nil
		}
		q.After = page.Cursor
		select {
		case <-grown:
		case <-time.After(min(left, logRecheck)):
		case <-stop:
			return page, nil
		}
	}
}
