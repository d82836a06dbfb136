package tail_test

import (
	"context"
	"errors"
	"io"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/tenon-gateway/tenon/cmd/tenon/internal/tail"
	"github.com/tenon-gateway/tenon/sdk/client"
)

// script fails with each of its errors in turn. For nil it has a page, whose cursor grows by an x.
type script []error

func (s *script) Logs(_ context.Context, q client.LogQuery) (client.LogPage, error) {
	err := (*s)[0]
	*s = (*s)[1:]
	return client.LogPage{Cursor: q.After + "x"}, err
}

func TestAFollowerOutlastsOutagesAfterItsFirstPage(t *testing.T) {
	away := &url.Error{Err: io.EOF}
	busy, denied := &client.Error{Status: http.StatusTooManyRequests}, &client.Error{Status: http.StatusForbidden}
	for want, replies := range map[string]script{
		"":               {away},
		"x":              {nil, denied},
		"x lost xx lost": {nil, away, busy, nil, busy, denied},
	} {
		synctest.Test(t, func(t *testing.T) {
			var seen []string
			last := replies[len(replies)-1]
			err := tail.Stream(t.Context(), &replies, client.LogQuery{Wait: tail.Wait}, func(page client.LogPage) error {
				seen = append(seen, page.Cursor)
				return nil
			}, func(error) { seen = append(seen, "lost") })
			if got := strings.Join(seen, " "); got != want || !errors.Is(err, last) {
				t.Errorf("saw %q and ended with %v, want %q and %v", got, err, want, last)
			}
		})
	}
}
