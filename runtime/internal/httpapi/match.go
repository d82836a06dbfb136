package httpapi

import (
	"bytes"
	"strings"

	"github.com/tenon-gateway/tenon/internal/fault"
)

// maxSegments is more than any route has.
const maxSegments = 10

type route struct {
	Route
	segments []string
}

func compileRoutes(table []Route) (routes []route) {
	for _, r := range table {
		routes = append(routes, route{r, strings.Split(r.Path[1:], "/")})
	}
	return routes
}

// match fills parts, by segment, if path fits the route. It works on the path as sent: a
// normalised one would turn "a//b" or "../x" into another key.
func (r *route) match(path []byte, parts *[maxSegments][]byte) bool {
	for i, want := range r.segments {
		if len(path) == 0 || path[0] != '/' {
			return false
		}
		path = path[1:]
		end := bytes.IndexByte(path, '/')
		if end < 0 || want == "{key}" {
			end = len(path)
		}
		parts[i], path = path[:end], path[end:]
		if want[0] != '{' && want != string(parts[i]) {
			return false
		}
	}
	return len(path) == 0
}

func (s *Server) findRoute(r *request) error {
	path, method := r.URI().PathOriginal(), r.Method()
	if r.IsHead() {
		method = []byte("GET")
	}
	for i := range s.routes {
		if candidate := &s.routes[i]; candidate.Method == string(method) && candidate.match(path, &r.parts) {
			r.route = candidate
			return nil
		}
	}
	var others []string
	for i := range s.routes {
		if s.routes[i].match(path, &r.parts) {
			if s.routes[i].Takes.screen != nil {
				r.route = &s.routes[i]
				return nil
			}
			others = append(others, s.routes[i].Method)
		}
	}
	if len(others) > 0 {
		return fault.NotFound.Errorf("this path takes %s, not %.20q", strings.Join(others, ", "), method)
	}
	return fault.NotFound.Errorf("there is no route %.200q", path)
}
