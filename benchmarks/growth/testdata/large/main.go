//go:build wasip1

// Large is a plugin that does nothing, and links much of the standard library.
package main

import (
	"crypto/tls"
	"encoding/json"
	"encoding/xml"
	"go/printer"
	"go/types"
	"image/jpeg"
	"net/http"
	"text/template"
)

var linked = []any{tls.Dial, json.Unmarshal, xml.Marshal, printer.Fprint, types.CheckExpr, jpeg.Decode, http.Post, (*template.Template).Execute}

//go:wasmexport tenon_handle
func handle(int32) int32 { return int32(len(linked)) / 100 }

func main() {}
