package plugins

import (
	"os"
	"testing"

	"github.com/tetratelabs/wazero"

	"github.com/tenon-gateway/tenon/internal/limits"
)

// An upgrade of wazero could move the stack, which would then go uncharged.
func TestTheSizeOfACallStackIsKnown(t *testing.T) {
	wasm, err := os.ReadFile("../runtime/internal/integration/testdata/deep.wasm")
	if err != nil {
		t.Fatal(err)
	}
	r := wazero.NewRuntime(t.Context())
	defer func() { _ = r.Close(t.Context()) }()
	module, err := r.Instantiate(t.Context(), wasm)
	if err != nil {
		t.Fatal(err)
	}
	i := &instance{module: module}
	i.use(handleExport)
	before := i.size()
	if _, err := i.export.Call(t.Context(), 1); err != nil {
		t.Fatal(err)
	}
	if grown := i.size() - before; grown < 2*limits.MiB {
		t.Errorf("50,000 frames are charged %d bytes", grown)
	}
	i.charged = before
	if i.settle(); i.size() != before || i.export.Function != nil {
		t.Error("the idle instance has kept its stack")
	}
}
