package harness

import (
	"bytes"
	"fmt"
	"maps"
	"mime/multipart"
	"os"
	"path/filepath"

	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/internal/release"
)

// Plugin is a release before it is signed.
type Plugin struct {
	Name     string
	version  int64
	Module   []byte
	Manifest Object
}

// NewPlugin returns version 1 of a plugin with no capabilities and one tool of the same name.
func NewPlugin(name string, module []byte) Plugin {
	return Plugin{name, 1, module, Object{"abi": "tenon/1", "tools": []Object{Tool(name, "reversible")}}}
}

// With sets a member of the manifest.
func (p Plugin) With(member string, value any) Plugin {
	p.Manifest = maps.Clone(p.Manifest)
	p.Manifest[member] = value
	return p
}

// At sets the version.
func (p Plugin) At(version int64) Plugin {
	p.version = version
	return p
}

// Tool is a manifest's entry for a tool that takes any object.
func Tool(name, safetyClass string) Object {
	return Object{"name": name, "description": "For tests.", "safety_class": safetyClass, "input_schema": Object{"type": "object"}}
}

// Sign returns the tenant's release of p, after any edits.
func (a *Tenant) Sign(p Plugin, edits ...func(*release.Release)) string {
	a.G.T.Helper()
	name, err := id.ParseName(p.Name)
	Check(a.G.T, err)
	r := release.Release{Tenant: a.ID, Name: name, Version: p.version}
	r.ContentID, err = release.ContentID([]byte(ToJSON(p.Manifest)), p.Module)
	Check(a.G.T, err)
	for _, edit := range edits {
		edit(&r)
	}
	signed, err := release.Sign(a.Key.Hybrid, r)
	Check(a.G.T, err)
	return signed
}

// Upload signs and sends p.
func (a *Tenant) Upload(p Plugin) *Reply {
	a.G.T.Helper()
	return a.UploadAs(p, a.Sign(p))
}

// UploadAs sends p with any release.
func (a *Tenant) UploadAs(p Plugin, signed string) *Reply {
	body, contentType := p.form(signed)
	return a.Do("PUT", "/plugins/"+p.Name, body, "Content-Type", contentType)
}

func (p Plugin) form(signed string) (body []byte, contentType string) {
	var b bytes.Buffer // takes every write
	w := multipart.NewWriter(&b)
	file, _ := w.CreateFormFile("module", "module.wasm")
	_, _ = file.Write(p.Module)
	_ = w.WriteField("manifest", ToJSON(p.Manifest))
	_ = w.WriteField("release", signed)
	_ = w.Close()
	return b.Bytes(), w.FormDataContentType()
}

// Fixture returns testdata/NAME.wasm.
func Fixture(name string) []byte {
	module, err := os.ReadFile(filepath.Join(Fixtures, name+".wasm"))
	if err != nil {
		panic(err)
	}
	return module
}

// EchoPath is where the tool that WithEcho uploads is called.
const EchoPath = "/nodes/n/tools/echo"

// WithEcho uploads a plugin whose tool "echo" returns its input.
func (a *Tenant) WithEcho() *Tenant {
	a.Upload(NewPlugin("echo", Fixture("echo"))).OK()
	return a
}

// Nodes that pick what testdata/runaway.wat does.
const (
	Loops       = "a"
	Forks       = "b"
	Fills       = "c"
	Recurses    = "d"
	GrowsMemory = "e"
	GrowsTable  = "f"
)

// Runaway returns a plugin whose tool never ends by itself.
func Runaway(timeoutMS int) Plugin {
	return NewPlugin("runaway", Fixture("runaway")).With("capabilities", []string{"objects"}).With("limits", Object{"timeout_ms": timeoutMS})
}

// Answering returns a plugin whose tool outputs its version, from 1 to 9.
func Answering(name string, version int64) Plugin {
	return NewPlugin(name, bytes.Replace(Fixture("constant"), []byte("0 "), fmt.Appendf(nil, "%d ", version), 1)).At(version)
}

// AnsweringVersion calls a plugin that Answering made.
func (a *Tenant) AnsweringVersion(name string) (version int64) {
	a.G.T.Helper()
	a.Call("n", name, nil).Into(&version)
	return version
}
