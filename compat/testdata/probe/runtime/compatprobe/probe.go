// Package compatprobe lists a tree's routes, error codes and host calls. An overlay puts it below
// runtime, from where it may import the route table. It must compile in every release.
package compatprobe

import (
	"context"
	"fmt"
	"reflect"
	"regexp"
	"slices"
	"strings"

	"github.com/tetratelabs/wazero"
	"github.com/tetratelabs/wazero/api"

	"github.com/tenon-gateway/tenon/hostabi"
	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/runtime/internal/httpapi"
)

// Facts holds the lines of each list.
type Facts map[string][]string

// Add adds a line to a list.
func (f Facts) Add(list, format string, args ...any) {
	f[list] = append(f[list], fmt.Sprintf(format, args...))
}

// Lists returns all that does not come from the CLI.
func Lists() Facts {
	f := Facts{}
	f.addRoutes("api", httpapi.Routes())
	f.addRoutes("operator", httpapi.OperatorRoutes())
	for code, status := range fault.Statuses {
		f.Add("errors", "%s: %d", string(code), status)
	}
	f.addHostCalls("tenon/1", hostabi.Instantiate, hostabi.Module, hostabi.WASIModule)
	f.addHostCalls("extism", hostabi.InstantiateExtism, hostabi.ExtismModule, hostabi.WASIModule)
	return f
}

var parameter = regexp.MustCompile(`\{\w+\}`)

// addRoutes leaves out the names of parameters, which no request has: * is one segment, and ** the rest.
func (f Facts) addRoutes(listener string, routes []httpapi.Route) {
	for _, r := range routes {
		path := parameter.ReplaceAllString(strings.ReplaceAll(r.Path, "{key}", "**"), "*")
		need := "none"
		if !reflect.ValueOf(r.Need).IsZero() {
			need = fmt.Sprint(r.Need)
		}
		f.Add("routes", "%s %s %s: scope=%s", listener, r.Method, path, need)
		for _, credential := range otherCredentials(r) {
			f.Add("routes", "%s %s %s also takes %s", listener, r.Method, path, credential)
		}
	}
}

// addHostCalls asks a runtime what a guest of this ABI would be linked to.
func (f Facts) addHostCalls(abi string, instantiate func(context.Context, wazero.Runtime) error, modules ...string) {
	ctx := context.Background()
	r := wazero.NewRuntime(ctx)
	defer r.Close(ctx)
	if err := instantiate(ctx, r); err != nil {
		panic(err)
	}
	for _, module := range modules {
		for name, def := range r.Module(module).ExportedFunctionDefinitions() {
			details := fmt.Sprintf("(%s) -> (%s)", typeNames(def.ParamTypes()), typeNames(def.ResultTypes()))
			if module == hostabi.Module {
				details += conditions(name)
			}
			f.Add("hostcalls", "%s %s %s: %s", abi, module, name, details)
		}
	}
}

func typeNames(types []api.ValueType) string {
	var names []string
	for _, t := range types {
		names = append(names, api.ValueTypeName(t))
	}
	return strings.Join(names, " ")
}

// conditions says which capability a call needs, and whether a read_only tool is denied it.
func conditions(call string) (text string) {
	row := hostabi.Table[slices.IndexFunc(hostabi.Table, func(f hostabi.Function) bool { return f.Name == call })]
	var needs []string
	for name, capability := range hostabi.Capabilities {
		if row.Needs&capability != 0 {
			needs = append(needs, name)
		}
	}
	if slices.Sort(needs); len(needs) > 0 {
		text = " capability=" + strings.Join(needs, "|")
	}
	if row.Writes {
		text += " writes"
	}
	return text
}
