package compatprobe

import (
	"fmt"
	"slices"

	"github.com/tenon-gateway/tenon/internal/scope"
	"github.com/tenon-gateway/tenon/internal/token"
	"github.com/tenon-gateway/tenon/runtime/internal/httpapi"
)

// otherCredentials names what passes besides a bearer token with the route's scope.
func otherCredentials(r httpapi.Route) (names []string) {
	if slices.Contains(r.Takes.Tokens, token.Runtime) {
		names = append(names, "device")
	}
	if r.Takes.InHandshake {
		names = append(names, "handshake")
	}
	if r.Takes.OrScope != (scope.Need{}) {
		names = append(names, fmt.Sprint("scope=", r.Takes.OrScope))
	}
	return names
}
