package compat

import (
	"go/types"
	"maps"
	"regexp"
	"slices"
	"strings"
)

// exposure gives, by package and then by name, an exported name through which a program reaches a type.
type exposure map[string]map[string]string

func exposedTypes(l library) exposure {
	e := exposure{}
	for _, path := range slices.Sorted(maps.Keys(l)) {
		for _, name := range l[path].Scope().Names() {
			if object := l[path].Scope().Lookup(name); object.Exported() && !isInternal(path) {
				e.follow(l, object.Type(), l[path].Name()+"."+name)
			}
		}
	}
	return e
}

// follow adds each of the library's types that can be had from a value of type t.
func (e exposure) follow(l library, t types.Type, by string) {
	next := parts(t)
	if named, ok := types.Unalias(t).(*types.Named); ok {
		next = append(next, e.add(l, named.Origin(), by)...)
	}
	for _, t := range next {
		e.follow(l, t, by)
	}
}

// parts returns the types that a program sees written out in t. It does not look behind a name.
func parts(t types.Type) (next []types.Type) {
	switch t := types.Unalias(t).(type) {
	case *types.Named:
		next = slices.Collect(t.TypeArgs().Types())
	case *types.Struct:
		for field := range t.Fields() {
			if field.Exported() || field.Embedded() {
				next = append(next, field.Type())
			}
		}
	case *types.Interface:
		next = exportedMethods(slices.Collect(t.Methods()))
	case *types.Signature:
		next = append(constraints(t.TypeParams()), t.Params(), t.Results())
	case *types.Tuple:
		for v := range t.Variables() {
			next = append(next, v.Type())
		}
	case *types.Map:
		next = []types.Type{t.Key(), t.Elem()}
	case interface{ Elem() types.Type }:
		next = []types.Type{t.Elem()}
	}
	return next
}

// add returns the types that t is made of, unless it is known already or from another module.
func (e exposure) add(l library, t *types.Named, by string) []types.Type {
	pkg, name := t.Obj().Pkg(), t.Obj().Name()
	if pkg == nil || l[pkg.Path()] == nil || e[pkg.Path()][name] != "" {
		return nil
	}
	if e[pkg.Path()] == nil {
		e[pkg.Path()] = map[string]string{}
	}
	e[pkg.Path()][name] = by
	return slices.Concat(exportedMethods(slices.Collect(t.Methods())), constraints(t.TypeParams()), []types.Type{t.Underlying()})
}

func exportedMethods(methods []*types.Func) (signatures []types.Type) {
	for _, m := range methods {
		if m.Exported() {
			signatures = append(signatures, m.Type())
		}
	}
	return signatures
}

func constraints(params *types.TypeParamList) (found []types.Type) {
	for p := range params.TypeParams() {
		found = append(found, p.Constraint())
	}
	return found
}

// owner finds the types in the subject of apidiff's message: "T", "T.Field", "(*T).Method" or
// "U.Method, method set of *T".
var owner = regexp.MustCompile(`(?:^|[(* ])(\w+)`)

// by returns what exposes the type that one of apidiff's messages is about, or "".
func (e exposure) by(path, message string) string {
	subject, _, _ := strings.Cut(message, ": ")
	for _, match := range owner.FindAllStringSubmatch(subject, -1) {
		if by := e[path][match[1]]; by != "" {
			return by
		}
	}
	return ""
}
