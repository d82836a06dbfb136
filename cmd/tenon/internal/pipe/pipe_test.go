package pipe_test

import (
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tenon-gateway/tenon/cmd/tenon/internal/pipe"
	"github.com/tenon-gateway/tenon/sdk/client"
)

// echo sends each message back, the word "bytes" as a binary one, and closes at the word "bye".
type echo chan string

func (e echo) Send(data []byte, _ bool) error {
	e <- string(data)
	return nil
}

func (e echo) Receive() ([]byte, bool, error) {
	message, open := <-e
	if !open || message == "bye" {
		return nil, false, &client.CloseError{Code: 1000}
	}
	return []byte(message), message == "bytes", nil
}

func TestRunShowsMessagesUntilItsEnd(t *testing.T) {
	for name, c := range map[string]struct {
		input, want string
		until       pipe.Until
		goodbye     bool
	}{
		"silence": {input: "\ufeffa\r\nbytes\n", want: "a base64:Ynl0ZXM=", until: pipe.Until{Silence: time.Second}},
		"count":   {input: "a\nb\n", want: "a b", until: pipe.Until{Messages: 2}},
		"close":   {input: "a\nbye\n", want: "a", goodbye: true},
	} {
		synctest.Test(t, func(t *testing.T) {
			socket := make(echo)
			var shown []string
			err := pipe.Run(t.Context(), socket, strings.NewReader(c.input), c.until, func(line string) bool {
				shown = append(shown, line)
				return true
			})
			if strings.Join(shown, " ") != c.want || pipe.IsGoodbye(err) != c.goodbye || err != nil && !c.goodbye {
				t.Errorf("%s: showed %q, %v", name, shown, err)
			}
			synctest.Wait()
			close(socket)
		})
	}
}
