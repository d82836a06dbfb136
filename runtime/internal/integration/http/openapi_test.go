package http_test

import (
	"bytes"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"

	"github.com/tenon-gateway/tenon/internal/scope"
	"github.com/tenon-gateway/tenon/runtime/internal/httpapi"
	. "github.com/tenon-gateway/tenon/runtime/internal/integration/harness"
)

// dig returns what is under a path of members, or nil.
func dig(value any, path ...string) any {
	for _, name := range path {
		members, _ := value.(Object)
		value = members[name]
	}
	return value
}

// forbidExtras makes a document's schemas refuse the members that they do not name.
func forbidExtras(value any) {
	switch v := value.(type) {
	case Object:
		for _, member := range v {
			forbidExtras(member)
		}
		if v["properties"] != nil {
			v["additionalProperties"] = false
		}
	case []any:
		for _, item := range v {
			forbidExtras(item)
		}
	}
}

func TestOpenAPIDescribesEveryRouteAsItAnswers(t *testing.T) {
	t.Parallel()
	g := Start(t)
	decode := func(data []byte) any {
		value, err := jsonschema.UnmarshalJSON(bytes.NewReader(data))
		Check(t, err)
		return value
	}
	doc, guide := decode(g.Do("GET", "/openapi.json", nil).OK().Body), g.Do("GET", "/llms.txt", nil).OK().Text()
	forbidExtras(doc)
	compiler := jsonschema.NewCompiler()
	Check(t, compiler.AddResource("urn:api", doc))
	// fits checks a body against the JSON schema under a path of the document.
	fits := func(body []byte, path ...string) {
		t.Helper()
		pointer := ""
		for _, name := range append(path, "content", "application/json", "schema") {
			pointer += "/" + strings.NewReplacer("/", "~1", "{", "%7B", "}", "%7D").Replace(name)
		}
		schema, err := compiler.Compile("urn:api#" + pointer)
		if err == nil {
			err = schema.Validate(decode(body))
		}
		if err != nil {
			t.Errorf("%s: %v\n%.500s", path, err, body)
		}
	}
	exchanged := func(method, path string, sent any, got *Reply) {
		t.Helper()
		op := []string{"paths", path, strings.ToLower(method)}
		if _, isJSON := sent.(Object); isJSON {
			fits([]byte(ToJSON(sent)), append(op, "requestBody")...)
		}
		response := append(op, "responses", fmt.Sprint(got.Status))
		switch {
		case got.Status >= http.StatusBadRequest:
			fits(got.Body, "components", "responses", "Error")
		case dig(doc, response...) == nil:
			t.Errorf("%s %s answered %d, which the document lacks", method, path, got.Status)
		case got.Header.Get("Content-Type") == "application/json":
			fits(got.Body, response...)
		}
	}

	ids := map[any]bool{}
	for _, r := range httpapi.Routes() {
		op := dig(doc, "paths", r.Path, strings.ToLower(r.Method))
		if responses, _ := dig(op, "responses").(Object); len(responses) < 2 {
			t.Errorf("%s %s needs a row in internal/openapi/shapes.go", r.Method, r.Path)
		}
		if r.Need != (scope.Need{}) {
			Equal(t, r.Path+"'s security", ToJSON(dig(op, "security")), `[{"bearer":["`+r.Need.String()+`"]}]`)
		} else if r.Method == "GET" && !strings.Contains(r.Path, "{") {
			exchanged(r.Method, r.Path, nil, g.Do(r.Method, r.Path, nil))
		}
		Equal(t, r.Path+" is in llms.txt", strings.Contains(guide, r.Summary), true)
		ids[dig(op, "operationId")] = true
	}
	Equal(t, "distinct operation IDs", len(ids), len(httpapi.Routes()))
	Equal(t, "llms.txt links the document", strings.Contains(guide, "("+g.URL()+"/openapi.json)"), true)

	a := NewVictim(g)
	application, answer := Object{"did": a.Key.DID().String()}, g.Answer(a.Key)
	exchanged("POST", "/v1/tenants/init", application, g.Do("POST", "/v1/tenants/init", application).OK())
	exchanged("POST", "/v1/tenants/init", answer, g.Do("POST", "/v1/tenants/init", answer).OK())
	for _, r := range a.GuardedRoutes(t) {
		path := "/v1/tenants/{t}" + r.Path
		if r.Path == SocketRoute || !slices.ContainsFunc(httpapi.Routes(), func(other httpapi.Route) bool { return other.Path == path }) {
			continue
		}
		var sent any
		if r.Body != nil {
			sent, _ = r.Body(a.Tenant)
		}
		exchanged(r.Method, path, sent, r.Send(a.Tenant, "me", "k"))
	}
}
