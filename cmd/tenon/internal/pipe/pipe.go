// Package pipe joins lines of text to the messages of a node's socket.
package pipe

import (
	"bufio"
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/tenon-gateway/tenon/sdk/client"
)

const (
	// maxLine only keeps a wrong input from filling memory. The gateway has the limit that matters.
	maxLine     = 64 << 20
	closeNormal = 1000
)

// Socket is the part of a [client.Socket] that carries messages.
type Socket interface {
	Send(data []byte, binary bool) error
	Receive() (data []byte, binary bool, err error)
}

// Until says when to leave. Zero sets no limit.
type Until struct {
	// Silence counts once the input has ended.
	Silence  time.Duration
	Messages uint
}

// Run sends each line of stdin, and gives show each message for as long as that returns true. If
// the socket closes first, the error says why. Run leaves its goroutines to end with the process,
// since a read of stdin cannot be stopped.
func Run(ctx context.Context, socket Socket, stdin io.Reader, until Until, show func(line string) bool) error {
	sent, closed, lines := make(chan error, 1), make(chan error, 1), make(chan string)
	go func() { sent <- sendLines(socket, stdin) }()
	go func() {
		for {
			data, binary, err := socket.Receive()
			if err != nil {
				closed <- err
				return
			}
			if binary {
				data = base64.StdEncoding.AppendEncode([]byte("base64:"), data)
			}
			lines <- string(data)
		}
	}()
	for shown := uint(0); until.Messages == 0 || shown < until.Messages; {
		var silence <-chan time.Time
		if sent == nil && until.Silence > 0 {
			silence = time.After(until.Silence)
		}
		select {
		case line := <-lines:
			if !show(line) {
				return nil
			}
			shown++
		case err := <-sent:
			if sent = nil; err != nil {
				return err
			}
		case err := <-closed:
			return err
		case <-silence:
			return nil
		case <-ctx.Done():
			return nil
		}
	}
	return nil
}

// IsGoodbye reports whether err is a socket's normal close.
func IsGoodbye(err error) bool {
	e, ok := errors.AsType[*client.CloseError](err)
	return ok && e.Code == closeNormal
}

func sendLines(socket Socket, stdin io.Reader) error {
	lines := bufio.NewScanner(stdin)
	lines.Buffer(nil, maxLine)
	for mark := "\ufeff"; lines.Scan(); mark = "" {
		if socket.Send([]byte(strings.TrimPrefix(lines.Text(), mark)), false) != nil {
			return nil // the reader learns why
		}
	}
	if errors.Is(lines.Err(), bufio.ErrTooLong) {
		return fmt.Errorf("a line of standard input is over %d MiB", maxLine>>20)
	}
	return lines.Err()
}
