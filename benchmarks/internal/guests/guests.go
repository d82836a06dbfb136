// Package guests holds the plugins that the benchmarks call.
package guests

import _ "embed" // for the C guest

// Counter is counter.c, compiled. Its tools get and increment return {"count":N}, increment takes an
// optional "by", and spin loops until its deadline.
//
//go:embed counter.wasm
var Counter []byte

// CounterManifest is what `tenon plugin manifest counter.wasm` prints.
//
//go:embed manifest.json
var CounterManifest []byte

// Hog is hog.wat, compiled.
//
//go:embed hog.wasm
var Hog []byte
