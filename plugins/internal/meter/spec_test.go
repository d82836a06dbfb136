package meter

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"math/rand/v2"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/tetratelabs/wazero"
	"github.com/tetratelabs/wazero/api"
)

// specOutcomes is how often each thing happens in the suites v1 and v2. Anything else is a failure. The
// counts are of the copy in wazero's module, so an upgrade of that may change them.
var specOutcomes = map[string][2]int{
	"module":                {716, 1513},
	"action":                {42, 155},
	"assert_return":         {15747, 45628},
	"assert_trap":           {448, 2397},
	"assert_exhaustion":     {15, 15},
	"assert_malformed":      {481, 539},
	"assert_invalid":        {983, 2146},
	"assert_unlinkable":     {36, 26},
	"assert_uninstantiable": {1, 11},

	// These are the only valid modules that Rewrite refuses. They run unmetered, for those that link to them.
	"refused: imports a global":  {14, 19},
	"refused: imports a memory":  {24, 26},
	"refused: imports a table":   {26, 41},
	"action of a refused module": {51, 117},

	"refused for its imports, and would not start anyway": {52, 72},

	// The spec wants these to fail.
	"accepted: malformed only in a custom section, which is dropped": {180, 180},
	"accepted: valid since WebAssembly 2.0":                          {6, 0},
	"accepted: wazero ignores an element segment that does not fit":  {8, 8},

	"skipped: a module in the text format": {430, 1091},
}

// validSince2 is where v1 expects a refusal of several results, of several tables, or of a br_table in
// dead code whose targets differ in type.
var validSince2 = []string{"v1/func:493", "v1/func:497", "v1/type:53", "v1/type:57", "v1/imports:318", "v1/unreached-invalid:539"}

var importRefusal = regexp.MustCompile(`imports the (global|memory|table) .*only functions can be imported`)

func TestSpecSuiteComputesTheSame(t *testing.T) {
	folder := specFolder(t)
	for column, suite := range []string{"v1", "v2"} {
		for fuel, starved := range map[string]bool{"full slices": false, "tiny slices": true} {
			t.Run(suite+"/"+fuel, func(t *testing.T) {
				t.Parallel()
				scripts, err := filepath.Glob(filepath.Join(folder, suite, "testdata", "*.json"))
				if err != nil {
					t.Fatal(err)
				}
				r := &specRun{t: t, folder: folder, suite: suite, outcomes: map[string]int{}}
				if starved {
					r.scarcity = rand.New(rand.NewPCG(1, 2))
				}
				for _, script := range scripts {
					r.runScript(strings.TrimSuffix(filepath.Base(script), ".json"))
				}
				for _, outcome := range slices.Sorted(maps.Keys(specOutcomes)) {
					if got, want := r.outcomes[outcome], specOutcomes[outcome][column]; got != want {
						t.Errorf("%s: %d times, want %d", outcome, got, want)
					}
				}
				if calls := r.outcomes["assert_return"]; starved && r.yields < calls {
					t.Errorf("only %d yields in %d calls", r.yields, calls)
				}
			})
		}
	}
}

// specRun is one pass over a suite.
type specRun struct {
	t             *testing.T
	folder, suite string
	scarcity      *rand.Rand // if set, it picks slices of fuel so small that the slow paths run
	outcomes      map[string]int
	yields        int

	// These start afresh with each script.
	runtime wazero.Runtime
	modules map[string]api.Module // by name, and the latest under ""
	metered []api.Module
}

func (r *specRun) yield(_ context.Context, stack []uint64) {
	r.yields++
	switch {
	case r.scarcity == nil:
		stack[0] = hostSlice
	case r.scarcity.IntN(64) == 0: // enough to get through a long block
		stack[0] = r.scarcity.Uint64N(leastSlice)
	default:
		stack[0] = r.scarcity.Uint64N(1 << r.scarcity.IntN(6))
	}
}

func (r *specRun) runScript(name string) {
	ctx := r.t.Context()
	var script struct{ Commands []specCommand }
	if err := json.Unmarshal(r.read(name+".json"), &script); err != nil {
		r.t.Fatalf("%s: %v", name, err)
	}
	r.runtime = wazero.NewRuntimeWithConfig(ctx, wazero.NewRuntimeConfig().WithCoreFeatures(api.CoreFeaturesV2))
	defer r.runtime.Close(ctx)
	r.modules, r.metered = map[string]api.Module{}, nil
	_, err := r.runtime.NewHostModuleBuilder(YieldModule).NewFunctionBuilder().
		WithGoFunction(api.GoFunc(r.yield), nil, []byte{typeI32}).Export(YieldName).Instantiate(ctx)
	if err == nil {
		_, err = r.start(specFile(r.t, r.folder, "testdata", "spectest.wasm"), "spectest")
	}
	if err != nil {
		r.t.Fatal(err)
	}

	for i, c := range script.Commands {
		place := fmt.Sprintf("%s/%s:%d", r.suite, name, c.Line)
		var outcome string
		switch {
		case c.Type == "register":
			continue
		case c.ModuleType == "text":
			outcome = "skipped: a module in the text format"
		case c.Type == "module":
			if next := script.Commands[min(i+1, len(script.Commands)-1)]; next.Type == "register" {
				c.As = next.As // wazero names a module only as it starts
			}
			outcome, err = r.define(c)
		case c.Filename != "":
			outcome, err = r.reject(c, place)
		default:
			outcome, err = r.act(c)
		}
		if _, known := specOutcomes[outcome]; err != nil || !known {
			r.t.Fatalf("%s: %s: %s%.300v", place, c.Type, outcome, err)
		}
		r.outcomes[outcome]++
	}
}

func (r *specRun) read(name string) []byte { return specFile(r.t, r.folder, r.suite, "testdata", name) }

// start instantiates a module, and runs its start function as the gateway does.
func (r *specRun) start(wasm []byte, name string) (api.Module, error) {
	guest, err := r.runtime.InstantiateWithConfig(r.t.Context(), wasm, wazero.NewModuleConfig().WithName(name).WithStartFunctions())
	if err == nil && guest.ExportedFunction(StartExport) != nil {
		_, err = call(guest, StartExport)
	}
	return guest, err
}

// define starts a module that the spec holds to be good.
func (r *specRun) define(c specCommand) (outcome string, err error) {
	wasm := r.read(c.Filename)
	m, refusal := Rewrite(wasm)
	if refusal == nil {
		outcome, wasm = c.Type, exportingCounters(m.Binary, wasm)
	} else if outcome, err = nameRefusal(refusal); err != nil {
		return "", err
	}
	guest, err := r.start(wasm, c.As)
	r.modules[""], r.modules[c.Name] = guest, guest
	if refusal == nil {
		r.metered = append(r.metered, guest)
	}
	return outcome, err
}

func nameRefusal(refusal error) (string, error) {
	if found := importRefusal.FindStringSubmatch(refusal.Error()); found != nil {
		return "refused: imports a " + found[1], nil
	}
	return "", refusal
}

// reject tries a module that must not compile, or must not start.
func (r *specRun) reject(c specCommand, place string) (string, error) {
	wasm := r.read(c.Filename)
	m, err := Rewrite(wasm)
	if c.Type == "assert_malformed" || c.Type == "assert_invalid" {
		switch {
		case err != nil || !r.compiles(m.Binary):
			return c.Type, nil
		case slices.Contains(validSince2, place):
			return "accepted: valid since WebAssembly 2.0", nil
		case c.Type == "assert_malformed" && r.compiles(withoutCustomSections(wasm)):
			return "accepted: malformed only in a custom section, which is dropped", nil
		}
		return "", fmt.Errorf("it compiles; want %q", c.Text)
	}
	if err != nil {
		if c.Type == "assert_uninstantiable" { // later commands look for what it wrote to its imports before it failed
			_, _ = r.start(wasm, "")
		}
		_, err = nameRefusal(err)
		return "refused for its imports, and would not start anyway", err
	}
	if _, err := r.start(m.Binary, ""); err != nil {
		return c.Type, nil
	}
	if _, err := r.start(wasm, ""); err == nil && (c.Text == "elements segment does not fit" || c.Text == "out of bounds table access") {
		return "accepted: wazero ignores an element segment that does not fit", nil
	}
	return "", fmt.Errorf("it starts; want %q", c.Text)
}

func (r *specRun) compiles(wasm []byte) bool {
	_, err := r.runtime.CompileModule(r.t.Context(), wasm)
	return err == nil
}

// act calls a function or reads a global.
func (r *specRun) act(c specCommand) (string, error) {
	guest, outcome := r.modules[c.Action.Module], c.Type
	if !slices.Contains(r.metered, guest) {
		outcome = "action of a refused module"
	} else if r.scarcity != nil {
		counter(guest, fuelExport).Set(0)
	}
	var results []uint64
	var err error
	if c.Action.Type == "get" {
		results = []uint64{guest.ExportedGlobal(c.Action.Field).Get()}
	} else {
		args, _ := specWords(c.Action.Args)
		results, err = call(guest, c.Action.Field, args...)
	}
	for _, each := range r.metered {
		if stack := counter(each, stackExport); err != nil { // the gateway would drop the instance, but the script goes on
			stack.Set(stackBytes)
		} else if left := api.DecodeI32(stack.Get()); left != stackBytes {
			return "", fmt.Errorf("%s left the count of the call stack off by %d", c.Action.Field, left-stackBytes)
		}
	}
	if !c.isExpected(results, err) {
		want, _ := specWords(c.Expected)
		return "", fmt.Errorf("%s: want %x %s; got %x %s", c.Action.Field, want, c.Text, results, fmt.Sprint(err))
	}
	return outcome, nil
}

const (
	fuelExport  = reservedPrefix + "fuel"
	stackExport = reservedPrefix + "stack"
)

func counter(guest api.Module, name string) api.MutableGlobal {
	return guest.ExportedGlobal(name).(api.MutableGlobal)
}

// exportingCounters adds exports to a rewritten module, for the two globals that follow the original's.
func exportingCounters(rewritten, original []byte) []byte {
	sections, _ := split(original[len(header):]) // Rewrite has read it
	fuel := int((&reader{rest: sections[secGlobal]}).u32())

	sections, _ = split(rewritten[len(header):])
	exports := reader{rest: sections[secExport]}
	count := int(exports.u32())
	sections[secExport] = slices.Concat(leb(count+2), exports.rest, named(fuelExport, op(kindGlobal, fuel)...), named(stackExport, op(kindGlobal, fuel+1)...))
	out := []byte(header)
	for _, id := range sectionOrder {
		if sections[id] != nil {
			out = append(out, section(id, sections[id])...)
		}
	}
	return append(out, section(secCustom, []byte(nameSection), sections[secCustom])...)
}
