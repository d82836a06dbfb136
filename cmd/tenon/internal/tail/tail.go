// Package tail reads what a tenant's guests have logged, and follows it through outages.
package tail

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"net/url"
	"time"

	"github.com/tenon-gateway/tenon/internal/pause"
	"github.com/tenon-gateway/tenon/sdk/client"
)

// Wait is how long a follower lets the gateway hold a request, unless it has reason to wait less.
const Wait = 25 * time.Second

const (
	// rest spares the tenant's rate limit, which a follower of a busy guest would else use up.
	rest  = 100 * time.Millisecond
	retry = time.Second
)

// WaitWithin returns the wait for a client whose requests have a timeout, or none if that is 0.
func WaitWithin(timeout time.Duration) time.Duration {
	return max(min(Wait, cmp.Or(timeout/2, Wait)), time.Second)
}

// Source is the part of a [client.Client] that has logs.
type Source interface {
	Logs(context.Context, client.LogQuery) (client.LogPage, error)
}

// Stream gives show the lines that there are, and goes on for ever if q has a Wait. It asks for no
// more once show has failed. After its first page it outlasts a gateway that is away or busy, and
// tells lost, if that is set, of each outage.
func Stream(ctx context.Context, from Source, q client.LogQuery, show func(client.LogPage) error, lost func(error)) (unshown error) {
	wait := q.Wait
	q.Wait = 0 // the first answer shows at once that the gateway is there
	for away := false; unshown == nil; {
		page, err := from.Logs(ctx, q)
		delay := rest
		switch {
		case err == nil:
			unshown = show(page)
			if away, q.After, q.Wait = false, page.Cursor, wait; page.Next != "" {
				continue
			}
			if wait == 0 {
				return nil
			}
		case q.Wait == 0 || ctx.Err() != nil || !mayPass(err):
			return err
		default:
			if !away && lost != nil {
				lost(err)
			}
			away, delay = true, retry
		}
		if !pause.For(ctx, delay) {
			return ctx.Err()
		}
	}
	return unshown
}

// mayPass reports whether the same request may succeed later.
func mayPass(err error) bool {
	if e, ok := errors.AsType[*client.Error](err); ok {
		return e.Status == http.StatusTooManyRequests || e.Status >= http.StatusBadGateway
	}
	_, unanswered := errors.AsType[*url.Error](err)
	return unanswered
}
