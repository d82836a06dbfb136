package main

import (
	"encoding/json"
	"fmt"
	"os"
	"runtime"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/tenon-gateway/tenon/runtime/compatprobe"
)

// With this file, tenon prints its lists and does nothing else. It must compile in every release.
func init() {
	runtime.GOMAXPROCS(2) // a default depends on it
	lists := compatprobe.Lists()
	root := new(app).root()
	root.InitDefaultHelpCmd()
	root.InitDefaultCompletionCmd()
	root.InitDefaultVersionFlag()
	listForCompat(lists, root.Name(), root)
	if err := json.NewEncoder(os.Stdout).Encode(lists); err != nil {
		panic(err)
	}
	os.Exit(0)
}

// listForCompat gives each number of arguments, each choice and each shorthand a line of its own, so
// that adding one changes no line. It lists a command under each alias, so one may be renamed if its
// old name stays as an alias.
func listForCompat(lists compatprobe.Facts, path string, cmd *cobra.Command) {
	lists.Add("commands", "%s", path)
	for n := range 6 {
		if cmd.ValidateArgs(slices.Repeat([]string{"x"}, n)) == nil {
			lists.Add("commands", "%s (arguments=%d)", path, n)
		}
	}
	for _, word := range cmd.ValidArgs {
		word, _, _ = strings.Cut(word, "\t")
		lists.Add("commands", "%s (argument=%s)", path, word)
	}

	cmd.InitDefaultHelpFlag()
	for _, flags := range []*pflag.FlagSet{cmd.LocalFlags(), cmd.InheritedFlags()} {
		flags.VisitAll(func(f *pflag.Flag) { listFlagForCompat(lists, path+" --"+f.Name, f) })
	}
	for _, sub := range cmd.Commands() {
		for _, name := range append([]string{sub.Name()}, sub.Aliases...) {
			listForCompat(lists, path+" "+name, sub)
		}
	}
}

func listFlagForCompat(lists compatprobe.Facts, subject string, f *pflag.Flag) {
	kind := f.Value.Type()
	if choices := strings.Split(kind, "|"); len(choices) > 1 {
		kind = "choice"
		for _, word := range choices {
			lists.Add("flags", "%s=%s", subject, word)
		}
	}
	details := fmt.Sprintf("%s default=%q", kind, f.DefValue)
	if f.NoOptDefVal != "" {
		details += fmt.Sprintf(" bare=%q", f.NoOptDefVal)
	}
	if f.Annotations[cobra.BashCompOneRequiredFlag] != nil {
		details += " required"
	}
	lists.Add("flags", "%s: %s", subject, details)
	if f.Shorthand != "" {
		lists.Add("flags", "%s shorthand: -%s", subject, f.Shorthand)
	}
}
