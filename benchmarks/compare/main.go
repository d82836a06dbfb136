// Compare runs Tenon and workerd in turn on the same work, and writes the results into the docs.
// docs/how-it-works/benchmarks.md has the method.
package main

import (
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"syscall"
	"time"
)

type options struct {
	tenon              string
	rows               []row
	duration           time.Duration
	runs               int
	noWorkerd, noWrite bool
	json               bool
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, os.Args[1:])
	if ctx.Err() != nil {
		err = errors.New("interrupted")
	}
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "compare:", err)
		os.Exit(1)
	}
}

func parseOptions(args []string) (o options, err error) {
	flags := flag.NewFlagSet("compare", flag.ExitOnError)
	flags.StringVar(&o.tenon, "tenon", "", "measure this `binary` instead of building one")
	only := flags.String("only", "", "measure only these `rows`, with commas between: "+rowNames())
	flags.DurationVar(&o.duration, "duration", 4*time.Second, "length of a run, in whole seconds")
	flags.IntVar(&o.runs, "runs", 3, "runs to take the median of")
	flags.BoolVar(&o.noWorkerd, "no-workerd", false, "measure Tenon alone")
	flags.BoolVar(&o.noWrite, "no-write", false, "leave the docs as they are, as --only and --no-workerd do")
	flags.BoolVar(&o.json, "json", false, "print JSON instead of the table")
	if err := flags.Parse(args); err != nil {
		return o, err
	}
	switch {
	case flags.NArg() > 0:
		return o, fmt.Errorf("unexpected argument %q; choose rows with --only", flags.Arg(0))
	case o.duration < time.Second || o.duration > time.Minute || o.duration%time.Second != 0:
		return o, fmt.Errorf("--duration is %s; give whole seconds from 1s to 60s", o.duration)
	case o.runs < 1 || o.runs > 25:
		return o, fmt.Errorf("--runs is %d; give 1 to 25", o.runs)
	case o.noWorkerd && *only == memoryRow:
		return o, errors.New("the row memory measures only workerd; drop --no-workerd")
	}
	o.noWrite = o.noWrite || o.noWorkerd || *only != ""
	o.rows, err = selectRows(*only)
	return o, err
}

func run(ctx context.Context, args []string) error {
	o, err := parseOptions(args)
	if err != nil {
		return err
	}
	dir, err := os.MkdirTemp("", "tenon-compare-")
	if err != nil {
		return err
	}
	defer remove(dir)
	b, err := prepare(ctx, o, dir)
	if err != nil {
		return err
	}
	r, err := b.measure(ctx)
	if err != nil {
		return err
	}
	data, err := json.MarshalIndent(r, "", "  ")
	if err != nil {
		return err
	}
	data = append(data, '\n')
	if o.json {
		fmt.Print(string(data))
	} else {
		fmt.Print(r.markdown())
	}
	if o.noWrite {
		return nil
	}
	return writeDocs(filepath.Join(b.root, "docs", "how-it-works"), r, data)
}

func writeDocs(dir string, r report, data []byte) error {
	path := filepath.Join(dir, "benchmarks")
	old, err := os.ReadFile(path + ".md")
	if err != nil {
		return err
	}
	page, err := splice(string(old), "![Requests per second, as in the table below](benchmarks.svg)\n\n"+r.markdown())
	if err != nil {
		return fmt.Errorf("%s.md: %w", path, err)
	}
	progress("writing %s.md, .svg and .json", path)
	return errors.Join(
		os.WriteFile(path+".md", []byte(page), 0o644),
		os.WriteFile(path+".svg", []byte(r.chart()), 0o644),
		os.WriteFile(path+".json", data, 0o644))
}

func progress(format string, args ...any) { fmt.Fprintf(os.Stderr, format+"\n", args...) }

func remove(dir string) {
	if err := os.RemoveAll(dir); err != nil {
		progress("could not clean up: %v", err)
	}
}
