package main

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/tenon-gateway/tenon/cmd/tenon/internal/connect"
	"github.com/tenon-gateway/tenon/cmd/tenon/internal/safejson"
	"github.com/tenon-gateway/tenon/sdk/client"
)

const (
	logWait = 25 * time.Second
	// logPause spares the tenant's rate limit, which a follower of a busy guest would else use up.
	logPause = 100 * time.Millisecond
	logRetry = time.Second
)

func (a *app) logsCommand() *cobra.Command {
	var (
		query  client.LogQuery
		follow bool
	)
	cmd := &cobra.Command{
		Use:   "logs",
		Short: "Show what the tenant's guests have logged lately, and their failures",
		Args:  between(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			gateway, err := a.connect(cmd)
			if err != nil {
				return err
			}
			if !follow {
				return a.streamLogs(cmd.Context(), gateway, query, nil)
			}
			ctx, stop := interruptible(cmd)
			defer stop()
			query.Wait = max(min(logWait, cmp.Or(a.options.Timeout/2, logWait)), time.Second)
			err = a.streamLogs(ctx, gateway, query, func(err error) { a.log.line("Lost the gateway, and will keep trying: %v", err) })
			if ctx.Err() != nil {
				return nil
			}
			return err
		},
	}
	f := cmd.Flags()
	f.BoolVarP(&follow, "follow", "f", false, "keep showing new lines until Ctrl-C")
	f.StringVar(&query.Node, "node", "", "only this `NODE`")
	f.StringVar(&query.Plugin, "plugin", "", "only this `PLUGIN`")
	f.StringVar(&query.RequestID, "request-id", "", "only the events of the request with this `ID`")
	f.BoolVar(&a.json, "json", false, "print a line of JSON for each")
	return a.clientFlags(cmd)
}

// streamLogs prints the lines that there are, and goes on for ever if q has a Wait. Once it has had
// a page it outlasts a gateway that is away or busy, and tells lost, if that is set, of each outage.
func (a *app) streamLogs(ctx context.Context, g *connect.Gateway, q client.LogQuery, lost func(error)) error {
	wait := q.Wait
	q.Wait = 0 // the first answer shows at once that the gateway is there
	for away := false; a.out.err == nil; {
		page, err := g.Logs(ctx, q)
		pause := logPause
		switch {
		case err == nil:
			a.printLogs(page)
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
			away, pause = true, logRetry
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(pause):
		}
	}
	return a.out.err
}

// mayPass reports whether the same request may succeed later.
func mayPass(err error) bool {
	if e, ok := errors.AsType[*client.Error](err); ok {
		return e.Status == http.StatusTooManyRequests || e.Status >= http.StatusBadGateway
	}
	_, unanswered := errors.AsType[*url.Error](err)
	return unanswered
}

func (a *app) printLogs(page client.LogPage) {
	if page.Missed && a.json {
		a.out.line(`{"missed":true}`)
	} else if page.Missed {
		a.out.line("(lines were dropped here: guests logged faster than they were read)")
	}
	for _, l := range page.Lines {
		if a.json {
			encoded, _ := safejson.Encode(l, "") // strings and numbers always encode
			a.out.raw(encoded + "\n")
			continue
		}
		// The code stands where a guest cannot write, and the indent keeps a guest's further lines
		// from posing as entries.
		first, rest, _ := strings.Cut(strings.ReplaceAll(l.Text, "\t", "    "), "\n")
		a.out.line("%s %-5s %s %s/%s: %s", time.UnixMilli(l.AtMS).UTC().Format("2006-01-02T15:04:05.000Z"),
			cmp.Or(l.Code, l.Level), l.Node, l.Plugin, cmp.Or(l.Tool, "("+l.Event+")"), first)
		for line := range strings.Lines(rest) {
			a.out.line("    %s", strings.TrimSuffix(line, "\n"))
		}
	}
}
