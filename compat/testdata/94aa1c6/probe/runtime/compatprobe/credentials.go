package compatprobe

import (
	"strings"

	"github.com/tenon-gateway/tenon/runtime/internal/httpapi"
)

// otherCredentials goes by the path, as this release's authorize does.
func otherCredentials(r httpapi.Route) (names []string) {
	if r.AdmitsDevice() {
		names = append(names, "device")
	}
	if strings.HasSuffix(r.Path, "/socket") {
		names = append(names, "handshake")
	}
	if strings.HasSuffix(r.Path, "/mcp") {
		names = append(names, "scope=tools:read")
	}
	return names
}
