package compat

import (
	"fmt"
	"go/types"
	"maps"
	"slices"

	"golang.org/x/exp/apidiff"
)

// changedTypeArguments finds what apidiff overlooks: to it, iter.Seq[int] and iter.Seq[string] are the
// same type, as are any two instances of a generic type from another package.
func changedTypeArguments(old, now *types.Package, exposed map[string]string) (changes []apidiff.Change) {
	before, after := members(old, exposed), members(now, exposed)
	for _, name := range slices.Sorted(maps.Keys(before)) {
		if after[name] == nil {
			continue // apidiff reports it
		}
		if was, is := instances(old, before[name]), instances(now, after[name]); !slices.Equal(was, is) {
			changes = append(changes, apidiff.Change{Message: fmt.Sprintf("%s: changed from using %s to %s", name, was, is)})
		}
	}
	return changes
}

// members returns the type of each name in a package, and of each exported method and field as "T.Name".
// An unexported type counts if it is in exposed.
func members(pkg *types.Package, exposed map[string]string) map[string]types.Type {
	found := map[string]types.Type{}
	for _, name := range pkg.Scope().Names() {
		object := pkg.Scope().Lookup(name)
		if !object.Exported() && exposed[name] == "" {
			continue
		}
		t := object.Type()
		if named, ok := t.(*types.Named); ok && named.Obj() == object {
			t = named.Underlying()
			inner := objects(slices.Collect(named.Methods()))
			switch body := t.(type) {
			case *types.Struct:
				t, inner = nil, append(inner, objects(slices.Collect(body.Fields()))...)
			case *types.Interface:
				t, inner = nil, objects(slices.Collect(body.Methods()))
			}
			for _, member := range inner {
				if member.Exported() {
					found[name+"."+member.Name()] = member.Type()
				}
			}
		}
		if t != nil {
			found[name] = t
		}
	}
	return found
}

func objects[T types.Object](list []T) (all []types.Object) {
	for _, object := range list {
		all = append(all, object)
	}
	return all
}

// instances spells out the instances of other packages' generic types that are written in t.
func instances(pkg *types.Package, t types.Type) (found []string) {
	if named, ok := types.Unalias(t).(*types.Named); ok && named.TypeArgs().Len() > 0 && named.Obj().Pkg() != pkg {
		return []string{types.TypeString(named, types.RelativeTo(pkg))}
	}
	for _, part := range parts(t) {
		found = append(found, instances(pkg, part)...)
	}
	return found
}
