// Package plugins takes tenants' WebAssembly modules from upload to execution: it checks their
// releases, validates, meters, stores and compiles them, and runs events on pooled instances.
//
// The package is exported for the gateway's other packages, and is no promise to other programs.
//
// Its files, by what they are about:
//
//	what is stored       upload, registry, content, move
//	compiling            code, codecache
//	running              plugin (the pool), instance, check, extism, extism_instance
//	memory               share (admitting instances), footprint (an instance's size), cache (evicting)
//	time                 pacer
//
// Manifests, schemas and the metering pass are under internal.
package plugins
