// Package auditlog reads a tenant's audit logs, keeps them in files, and checks those files.
package auditlog

import (
	"context"
	"iter"

	"github.com/tenon-gateway/tenon/sdk/client"
)

// Row is a row with the name of its log.
type Row struct {
	Log string `json:"log"`
	client.AuditRow
}

// Rows lists the logs in turn, each from the row after seq after, and at most limit rows of each
// unless that is 0. They are the logs of the descendant child, if that is set.
func Rows(ctx context.Context, c *client.Client, child string, logs []string, after, limit int64) iter.Seq2[Row, error] {
	return func(yield func(Row, error) bool) {
		for _, log := range logs {
			var n int64
			rows := c.AuditRows(ctx, log, after)
			if child != "" {
				rows = c.ChildAuditRows(ctx, child, log, after)
			}
			for row, err := range rows {
				if !yield(Row{log, row}, err) {
					return
				}
				if n++; n == limit {
					break
				}
			}
		}
	}
}
