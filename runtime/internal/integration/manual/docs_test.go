package manual_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/tenon-gateway/tenon/hostabi"
	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/limits"
	"github.com/tenon-gateway/tenon/internal/scope"
	"github.com/tenon-gateway/tenon/runtime/internal/audit"
	"github.com/tenon-gateway/tenon/runtime/internal/httpapi"
	. "github.com/tenon-gateway/tenon/runtime/internal/integration/harness"
)

func TestDocsListEveryRoute(t *testing.T) {
	var rows []string
	for _, r := range httpapi.Routes() {
		need := "none"
		if r.Need != (scope.Need{}) {
			need = "`" + r.Need.String() + "`"
		}
		rows = append(rows, fmt.Sprintf("| `%s %s` | %s | %s |", r.Method, strings.Replace(r.Path, "/v1/tenants/{t}", "T", 1), need, r.Summary))
	}
	CheckPage(t, "reference/http.md", "^\\| `[A-Z]+ [T/][^`]*` \\| (none|`\\w+:\\w+`) \\|", rows)
}

func TestDocsListEveryErrorCode(t *testing.T) {
	var rows []string
	for code, status := range fault.Statuses {
		rows = append(rows, fmt.Sprintf("| %d | `%s` |", status, code))
	}
	CheckPage(t, "reference/http.md", `^\| \d+ \| .E_`, rows)
}

func TestDocsListEveryLimit(t *testing.T) {
	var rows []string
	for _, r := range limits.Default().Table() {
		rows = append(rows, fmt.Sprintf("| `--%s` | %s | %s |", r.Flag, r.Default, r.Usage))
	}
	CheckPage(t, "reference/limits.md", "^\\| `--", rows)
}

func TestDocsListEveryHostCall(t *testing.T) {
	var rows []string
	for _, f := range hostabi.Table {
		rows = append(rows, "| `"+strings.TrimSuffix(fmt.Sprintf("%s(%s) -> %s", f.Name, f.Params, f.Result), " -> ")+"` |")
	}
	CheckPage(t, "reference/abi.md", "^\\| `\\w+\\([^`]*` \\|", append(rows, "`tenon_handle(", "`_initialize(", "`tenon_manifest("))
}

func TestDocsListEveryAuditEvent(t *testing.T) {
	var names []string
	for _, event := range audit.Types {
		names = append(names, "`"+event.Name+"`")
	}
	CheckPage(t, "reference/audit.md", "", names)
}
