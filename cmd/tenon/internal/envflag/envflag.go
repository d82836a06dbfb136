// Package envflag gives every flag a TENON_* variable.
package envflag

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"unicode"

	"github.com/spf13/pflag"
)

// Name returns the variable of a flag: TENON_ALLOW_DID for allow-did.
func Name(flag string) string {
	return "TENON_" + strings.ToUpper(strings.ReplaceAll(flag, "-", "_"))
}

// Apply sets each flag that was not on the command line from its variable, unless that is empty.
// A list is split at commas and spaces. Flag.Changed keeps meaning "on the command line".
func Apply(flags *pflag.FlagSet, getenv func(string) string) error {
	var errs []error
	flags.VisitAll(func(f *pflag.Flag) {
		value := strings.TrimSpace(getenv(Name(f.Name)))
		if f.Changed || value == "" || f.Name == "help" {
			return
		}
		var err error
		if list, ok := f.Value.(pflag.SliceValue); ok {
			err = list.Replace(strings.FieldsFunc(value, func(r rune) bool { return r == ',' || unicode.IsSpace(r) }))
		} else {
			err = f.Value.Set(value)
		}
		if err != nil {
			errs = append(errs, fmt.Errorf("the variable %s, which stands for --%s, is bad: %w", Name(f.Name), f.Name, plain(f, value, err)))
		}
	})
	return errors.Join(errs...)
}

// plain replaces the errors of strconv, which name its functions and not what is wanted.
func plain(f *pflag.Flag, value string, err error) error {
	switch f.Value.Type() {
	case "bool":
		return fmt.Errorf("%.80q is not true or false", value)
	case "int", "int64":
		return fmt.Errorf("%.80q is not a whole number", value)
	}
	return err
}

// IsGiven reports whether the command line or a variable has set f.
func IsGiven(f *pflag.Flag) bool {
	return f.Changed || strings.TrimSpace(os.Getenv(Name(f.Name))) != ""
}
