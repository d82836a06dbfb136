package transfer

import (
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/schollz/progressbar/v3"
)

// quiet is how long a transfer runs before it gets a bar.
const quiet = 500 * time.Millisecond

// Meter counts the bytes that are read through it.
type Meter struct {
	source io.Reader

	mu     sync.Mutex // an HTTP transport may still read after its request has failed
	screen screen
	bar    *progressbar.ProgressBar
	n      int64
}

// screen hides a bar at first. The bar itself runs from the start, so that its rate is true.
type screen struct {
	terminal io.Writer
	from     time.Time
	drawn    bool
}

func (s *screen) Write(p []byte) (int, error) {
	if time.Now().Before(s.from) {
		return len(p), nil
	}
	s.drawn = true
	return s.terminal.Write(p)
}

// NewMeter draws on terminal, unless that is nil. size is -1 if it is not known.
func NewMeter(source io.Reader, terminal io.Writer, label string, size int64) *Meter {
	m := &Meter{source: source, screen: screen{terminal: terminal, from: time.Now().Add(quiet)}}
	if terminal != nil && size != 0 {
		m.bar = progressbar.NewOptions64(size, progressbar.OptionSetWriter(&m.screen), progressbar.OptionSetDescription(label),
			progressbar.OptionShowBytes(true), progressbar.OptionShowCount(), progressbar.OptionSetWidth(20),
			progressbar.OptionThrottle(100*time.Millisecond), progressbar.OptionSetSpinnerChangeInterval(0))
	}
	return m
}

func (m *Meter) Read(p []byte) (int, error) {
	n, err := m.source.Read(p)
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.n += int64(n); m.bar != nil {
		_ = m.bar.Add(n) // a bar that cannot be drawn is no reason to stop
	}
	return n, err
}

// Stop takes the bar away, and returns the count.
func (m *Meter) Stop() int64 {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.screen.drawn {
		fmt.Fprint(m.screen.terminal, "\r\x1b[2K")
	}
	m.bar = nil
	return m.n
}
