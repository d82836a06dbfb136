package harness

import (
	"encoding/json"
	"strings"

	"github.com/tenon-gateway/tenon/internal/chain"
)

// PayloadsOf returns the payloads of a log's rows of one type.
func (a *Tenant) PayloadsOf(log, eventType string) (payloads []Object) {
	a.G.T.Helper()
	for _, row := range a.Audit(log) {
		if row.EventType == eventType {
			var payload Object
			Check(a.G.T, json.Unmarshal([]byte(row.PayloadJSON), &payload))
			payloads = append(payloads, payload)
		}
	}
	return payloads
}

// EventTypesOf returns the rows' types, with spaces between them.
func EventTypesOf(rows []chain.Row) string {
	var types []string
	for _, row := range rows {
		types = append(types, row.EventType)
	}
	return strings.Join(types, " ")
}

// AuditLogs names all of a tenant's logs.
var AuditLogs = []string{"admin", "safety", "runtime_token", "plugin", "invocation"}
