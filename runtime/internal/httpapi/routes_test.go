package httpapi

import (
	"slices"
	"strings"
	"testing"

	"github.com/tenon-gateway/tenon/internal/scope"
	"github.com/tenon-gateway/tenon/internal/token"
)

func TestARowsColumnsAgree(t *testing.T) {
	for _, r := range slices.Concat(Routes(), OperatorRoutes()) {
		name := r.Method + " " + r.Path
		if r.Takes.isPublic() != (r.Need == public) {
			t.Errorf("%s must have both a scope and credentials, or neither", name)
		}
		if r.Takes.isPublic() && r.Limits != unlimited {
			t.Errorf("%s has limits, and no tenant to apply them to", name)
		}
		if slices.Contains(r.Takes.Tokens, token.Runtime) && !strings.HasPrefix(r.Path, nodePath+"/") {
			t.Errorf("%s takes a device's token, and names no node to hold it to", name)
		}
	}
}

func TestAdminRoutesDrawOnTheAdminRate(t *testing.T) {
	for _, r := range Routes() {
		if r.Need.Verb == scope.Admin && r.Limits&admin == 0 && (r.Method != "DELETE" || r.Limits&stop != stop) {
			t.Errorf("%s %s could fill the admin log", r.Method, r.Path)
		}
	}
}

// Where two rows fit one URL, the first would take over requests that programs send to the second.
func TestNoURLFitsTwoRows(t *testing.T) {
	for _, table := range [][]Route{Routes(), OperatorRoutes()} {
		rows := compileRoutes(table)
		for i, a := range rows {
			for _, b := range rows[:i] {
				if a.Method == b.Method && overlap(a.segments, b.segments) {
					t.Errorf("%s %s and %s fit the same URL", a.Method, b.Path, a.Path)
				}
			}
		}
	}
}

func overlap(a, b []string) bool {
	for i := range min(len(a), len(b)) {
		if a[i] == "{key}" || b[i] == "{key}" {
			return true
		}
		if a[i] != b[i] && a[i][0] != '{' && b[i][0] != '{' {
			return false
		}
	}
	return len(a) == len(b)
}
