package plugins

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/tetratelabs/wazero"
	"github.com/tetratelabs/wazero/api"

	"github.com/tenon-gateway/tenon/hostabi"
	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/ledger"
	"github.com/tenon-gateway/tenon/internal/limits"
	"github.com/tenon-gateway/tenon/plugins/internal/manifest"
	"github.com/tenon-gateway/tenon/plugins/internal/meter"
)

const (
	pageSize = 64 * limits.KiB
	// fuelSlice is the work between looks at the clock: about 10 µs, or a few milliseconds for a guest
	// that touches a new page at each step.
	fuelSlice = 50_000
	// runtimeSize is the memory of a runtime and its host modules.
	runtimeSize = 512 * limits.KiB
	// briefCompile is the longest estimate at which a module does not queue for the compiler.
	briefCompile = 250 * time.Millisecond

	handleExport     = "tenon_handle"
	initializeExport = "_initialize"
	commandExport    = "_start"
)

var i32 = []byte{api.ValueTypeI32}

// code is a compiled plugin version. It has a wazero runtime of its own, so that nothing compiled
// is shared between tenants, and closing it frees all of it.
type code struct {
	cache    wazero.CompilationCache
	runtime  wazero.Runtime
	compiled wazero.CompiledModule
	starters []string // exports to call, in order, on a new instance
	// The memory of the code, and of each instance: besides its linear memory, and that at its start.
	size, instanceSize, initialMemory limits.Size
}

// compile validates, meters and compiles p's module, or loads the result from the tenant's cache.
func (r *Registry) compile(p *Plugin, module []byte) (c *code, err error) {
	s, m := r.share, p.manifest
	turn := s.account.Turn()
	metered, err := func() (*meter.Module, error) {
		defer turn.End()
		turn.Pace()
		return meter.RewritePaced(module, turn.Pace)
	}()
	if err != nil {
		return nil, fault.InvalidPlugin.Errorf("%v", err)
	}
	abi, initializers := hostabi.Module, []string{initializeExport}
	if m.ABI == manifest.ABIExtism {
		abi = hostabi.ExtismModule
		initializers, err = checkExtismExports(metered, m)
	} else {
		err = checkExports(metered)
	}
	if err != nil {
		return nil, err
	}
	if need := limits.Size(metered.MinPages) * pageSize; need > m.Memory {
		return nil, fault.InvalidPlugin.Errorf("the module starts with %s of memory and its limit is %s: raise limits.memory_mb", need, m.Memory)
	}

	cacheDir, machineCode := r.cacheFor(p.ContentID, len(module))
	working := metered.Footprint.Decoded + machineCode
	if machineCode == 0 {
		working = metered.Footprint.Compiling
	}
	if machineCode == 0 && metered.CompileTime > briefCompile {
		s.compiling.Lock()
		defer s.compiling.Unlock()
		r.host.compiling <- struct{}{}
		defer func() { <-r.host.compiling }()
	} else {
		s.loading.Lock()
		defer s.loading.Unlock()
	}
	if err := s.account.Charge(ledger.Work, working); err != nil {
		return nil, err
	}
	defer s.account.Add(ledger.Work, -working)
	if s.account.Aside(func() { c, err = newCode(metered, m.Memory, abi, cacheDir) }); err != nil {
		return nil, err
	}
	if machineCode == 0 {
		machineCode = cmp.Or(r.noteCached(cacheDir), codeGrowth*int64(len(module)))
	}
	c.size = runtimeSize + limits.Size(metered.Footprint.Decoded+machineCode)
	c.instanceSize, c.initialMemory = limits.Size(metered.Footprint.Instance), limits.Size(metered.MinPages)*pageSize
	for _, name := range append([]string{meter.StartExport}, initializers...) {
		if _, exported := metered.Funcs[name]; exported {
			c.starters = append(c.starters, name)
		}
	}
	return c, nil
}

// newCode keeps the machine code in cacheDir, unless that is "".
func newCode(metered *meter.Module, memory limits.Size, abi, cacheDir string) (_ *code, err error) {
	c := new(code)
	if cacheDir == "" {
		c.cache = wazero.NewCompilationCache()
	} else if c.cache, err = wazero.NewCompilationCacheWithDir(cacheDir); err != nil {
		return nil, err
	}
	ctx := context.Background()
	c.runtime = wazero.NewRuntimeWithConfig(ctx, wazero.NewRuntimeConfig().WithCoreFeatures(api.CoreFeaturesV2).
		WithMemoryLimitPages(uint32(memory/pageSize)).WithCompilationCache(c.cache))
	defer func() {
		if p := recover(); p != nil {
			err = fault.InvalidPlugin.Wrap(fmt.Errorf("compiler panic: %v", p), "the module could not be compiled")
		}
		if err != nil {
			c.close()
		}
	}()
	if err := c.provideImports(ctx, abi); err != nil {
		return nil, err
	}
	if err := c.checkImports(metered.Imports, abi); err != nil {
		return nil, err
	}
	if c.compiled, err = c.runtime.CompileModule(ctx, metered.Binary); err != nil {
		if _, local := errors.AsType[*os.PathError](err); local {
			return nil, err
		}
		return nil, fault.InvalidPlugin.Errorf("the module is not valid WebAssembly: %.500s", err)
	}
	return c, nil
}

func (c *code) close() {
	_ = c.runtime.Close(context.Background())
	_ = c.cache.Close(context.Background())
}

func (c *code) provideImports(ctx context.Context, abi string) error {
	yield := api.GoFunc(func(ctx context.Context, stack []uint64) {
		hostabi.Pace(ctx)
		stack[0] = fuelSlice
	})
	_, err := c.runtime.NewHostModuleBuilder(meter.YieldModule).
		NewFunctionBuilder().WithGoFunction(yield, nil, i32).Export(meter.YieldName).Instantiate(ctx)
	if err != nil {
		return err
	}
	if abi == hostabi.ExtismModule {
		return hostabi.InstantiateExtism(ctx, c.runtime)
	}
	return hostabi.Instantiate(ctx, c.runtime)
}

func (c *code) checkImports(imports []meter.Import, abi string) error {
	for _, imp := range imports {
		provider := c.runtime.Module(imp.Module)
		if provider == nil {
			return fault.InvalidPlugin.Errorf("unknown import %.80q from module %.80q: a guest may import only from %q and %q",
				imp.Name, imp.Module, abi, hostabi.WASIModule)
		}
		def := provider.ExportedFunctionDefinitions()[imp.Name]
		if def == nil {
			return fault.InvalidPlugin.Errorf("unknown import %.80q from module %q", imp.Name, imp.Module)
		}
		if want := (meter.Signature{Params: def.ParamTypes(), Results: def.ResultTypes()}); !imp.Type.Equal(want) {
			return fault.InvalidPlugin.Errorf("import %s.%s has type %.200s; want %s", imp.Module, imp.Name, imp.Type, want)
		}
	}
	return nil
}

func checkExports(module *meter.Module) error {
	if slices.ContainsFunc(module.Imports, func(imp meter.Import) bool { return imp.Module == hostabi.ExtismModule }) {
		return fault.InvalidPlugin.Errorf(`the module imports from %q, so its manifest needs "abi": %q`, hostabi.ExtismModule, manifest.ABIExtism)
	}
	handle, exported := module.Funcs[handleExport]
	if !exported {
		return fault.InvalidPlugin.Errorf("the module does not export the function %q", handleExport)
	}
	if want := (meter.Signature{Params: i32, Results: i32}); !handle.Equal(want) {
		return fault.InvalidPlugin.Errorf("export %q has type %.200s; want %s", handleExport, handle, want)
	}
	if !module.ExportsMemory {
		return fault.InvalidPlugin.Errorf(`the module does not export its memory as "memory"`)
	}
	initialize, isReactor := module.Funcs[initializeExport]
	if !initialize.Equal(meter.Signature{}) {
		return fault.InvalidPlugin.Errorf("export %q has type %.200s; want () -> ()", initializeExport, initialize)
	}
	if _, isCommand := module.Funcs[commandExport]; isCommand && !isReactor {
		return fault.InvalidPlugin.Errorf(`the module exports "_start" and not %q, so it is a command: build it as a reactor `+
			"(Go: -buildmode=c-shared; clang: -mexec-model=reactor)", initializeExport)
	}
	return nil
}
