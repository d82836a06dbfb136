package main

import (
	"cmp"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/tenon-gateway/tenon/cmd/tenon/internal/safejson"
	"github.com/tenon-gateway/tenon/cmd/tenon/internal/tail"
	"github.com/tenon-gateway/tenon/sdk/client"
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
				return tail.Stream(cmd.Context(), gateway, query, a.printLogs, nil)
			}
			ctx, stop := interruptible(cmd)
			defer stop()
			query.Wait = tail.WaitWithin(a.options.Timeout)
			err = tail.Stream(ctx, gateway, query, a.printLogs, func(err error) { a.log.line("Lost the gateway, and will keep trying: %v", err) })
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

func (a *app) printLogs(page client.LogPage) error {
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
	return a.out.err
}
