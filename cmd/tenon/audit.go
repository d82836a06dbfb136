package main

import (
	"encoding/json"
	"errors"
	"iter"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tenon-gateway/tenon/cmd/tenon/internal/auditlog"
	"github.com/tenon-gateway/tenon/cmd/tenon/internal/safejson"
	"github.com/tenon-gateway/tenon/sdk/client"
)

func (a *app) auditCommand() *cobra.Command {
	cmd := group("audit", "Read, export and verify the tenant's audit logs",
		a.auditListCommand(), a.auditVerifyCommand(), a.auditExportCommand(), a.auditHistoryCommand(), a.auditJWKSCommand())
	cmd.Long = cmd.Short + ": " + strings.Join(client.AuditLogs(), ", ") + "."
	return cmd
}

// chosenLogs returns the log named in args, or all of them.
func chosenLogs(args []string) []string {
	if len(args) > 0 {
		return args
	}
	return client.AuditLogs()
}

func (a *app) auditListCommand() *cobra.Command {
	var after, limit int64
	var child string
	cmd := &cobra.Command{
		Use:       "list [LOG]",
		Short:     "Print the rows of one log or of all, oldest first",
		Args:      between(0, 1),
		ValidArgs: client.AuditLogs(),
		RunE: func(cmd *cobra.Command, args []string) error {
			if after < 0 || limit < 0 {
				return errors.New("--after and --limit cannot be negative")
			}
			gateway, err := a.connect(cmd)
			if err != nil {
				return err
			}
			rows := auditlog.Rows(cmd.Context(), gateway.Client, child, chosenLogs(args), after, limit)
			if a.json {
				return a.printRowsAsJSON(rows)
			}
			return a.printRows(rows)
		},
	}
	cmd.Flags().StringVar(&child, "child", "", "read the logs of the descendant with this `TENANT_ID`")
	cmd.Flags().Int64Var(&after, "after", 0, "start each log after row `SEQ`")
	cmd.Flags().Int64Var(&limit, "limit", 0, "print at most `N` rows of each log (default all)")
	return a.jsonFlag(a.clientFlags(cmd))
}

// printRows has fixed columns, because a log can be too long to hold and measure.
func (a *app) printRows(rows iter.Seq2[auditlog.Row, error]) error {
	const columns = "%-13s  %5s  %-20s  %-18s  %s"
	empty := true
	for row, err := range rows {
		if err != nil || a.out.err != nil {
			return err
		}
		if empty {
			a.out.line(columns, "LOG", "SEQ", "TIME", "EVENT", "DETAILS")
			empty = false
		}
		seq, details := splitPayload(row.PayloadJSON)
		a.out.line(columns, row.Log, seq, timestamp(row.EventAt), row.EventType, details)
	}
	if empty {
		a.log.line("No rows.")
	}
	return nil
}

// splitPayload returns a row's seq, and its payload without the members that only link the chain.
func splitPayload(payload string) (seq, details string) {
	var members map[string]json.RawMessage
	if json.Unmarshal([]byte(payload), &members) != nil {
		return "?", payload
	}
	seq = string(members["seq"])
	delete(members, "seq")
	delete(members, "prev")
	details, err := safejson.Encode(members, "")
	if err != nil {
		return seq, payload
	}
	return seq, details
}

// printRowsAsJSON prints one array as the rows arrive, with a line for each.
func (a *app) printRowsAsJSON(rows iter.Seq2[auditlog.Row, error]) error {
	before, end := "[\n  ", "[]\n"
	for row, err := range rows {
		if err != nil || a.out.err != nil {
			return err
		}
		encoded, err := safejson.Encode(row, "")
		if err != nil {
			return err
		}
		a.out.raw(before + encoded)
		before, end = ",\n  ", "\n]\n"
	}
	a.out.raw(end)
	return nil
}
