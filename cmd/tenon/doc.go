// Tenon runs a gateway for WebAssembly tools, and is the client of one. docs/reference/cli.md is its manual.
//
// A file is named for its command or group of commands. These serve them all:
//
//	main                 the tree of commands
//	flags, complete      shared flags, and shell completion
//	print, explain       output, and errors with their hints
//
// Whatever is more than flags and printing is under internal, or in sdk/client.
package main
