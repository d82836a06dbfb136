//go:build linux

// Growth measures how a gateway's memory, disk and speed change with its actors, tenants and cores.
// Each gateway is a process of its own on loopback, in a temporary directory under TMPDIR.
//
//	go run ./benchmarks/growth [--parts actors,tenants] [--scale 0.01] [--json]
package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/pflag"
)

type part struct {
	name    string
	measure func(*bench, context.Context) error
}

var parts = []part{
	{"idle-actors", (*bench).idleActors},
	{"idle-tenants", (*bench).idleTenants},
	{"audit", (*bench).auditBytes},
	{"neighbour", (*bench).neighbour},
	{"hogs", (*bench).hogs},
	{"cores", (*bench).cores},
	{"tenants", (*bench).tenants},
	{"actors", (*bench).actors},
}

type row struct {
	Part    string  `json:"part"`
	Case    string  `json:"case"`
	Measure string  `json:"measure"`
	Value   float64 `json:"value"`
	Unit    string  `json:"unit"`
}

// bench is one run of the command.
type bench struct {
	scale      float64
	log        io.Writer
	rows       []row
	part       string
	chosenHogs []string
	gateways   []*gateway // those of the part in progress
}

func main() {
	serveIfChild()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	err := run(ctx, os.Args[1:], os.Stdout, os.Stderr)
	stop()
	if err != nil && !errors.Is(err, pflag.ErrHelp) {
		fmt.Fprintln(os.Stderr, "growth:", err)
		os.Exit(1)
	}
}

// run prints what it has measured even if a part fails.
func run(ctx context.Context, args []string, out, log io.Writer) error {
	var names []string
	for _, p := range parts {
		names = append(names, p.name)
	}
	b := &bench{log: log, rows: []row{}}
	flags := pflag.NewFlagSet("growth", pflag.ContinueOnError)
	chosen := flags.StringSlice("parts", names, "what to measure")
	flags.Float64Var(&b.scale, "scale", 1, "share of the full counts and times, from 0.001 to 1")
	flags.StringSliceVar(&b.chosenHogs, "hogs", nil, "which of the part hogs to run (default all)")
	timeout := flags.Duration("timeout", 12*time.Minute, "time for the whole run")
	asJSON := flags.Bool("json", false, "print JSON instead of a Markdown table")
	if err := flags.Parse(args); err != nil {
		return err
	}
	if flags.NArg() > 0 {
		return fmt.Errorf("unexpected argument %q: --parts chooses what to measure", flags.Arg(0))
	}
	if inRange := b.scale >= 0.001 && b.scale <= 1; !inRange {
		return errors.New("--scale must be from 0.001 to 1")
	}
	for _, name := range *chosen {
		if !slices.Contains(names, name) {
			return fmt.Errorf("there is no part %q: choose from %s", name, strings.Join(names, ", "))
		}
	}
	ctx, cancel := context.WithTimeoutCause(ctx, *timeout, fmt.Errorf("not done within --timeout %v", *timeout))
	defer cancel()

	var failures []error
	for _, p := range parts {
		if !slices.Contains(*chosen, p.name) {
			continue
		}
		b.part = p.name
		start := time.Now()
		fmt.Fprintf(log, "%s…\n", p.name)
		if err := errors.Join(p.measure(b, ctx), b.discardGateways()); err != nil {
			failures = append(failures, fmt.Errorf("%s: %w", p.name, err))
		}
		fmt.Fprintf(log, "%s took %.1f s\n", p.name, time.Since(start).Seconds())
		if ctx.Err() != nil {
			failures = append(failures, context.Cause(ctx))
			break
		}
	}
	return errors.Join(append(failures, b.print(out, *asJSON))...)
}

func (b *bench) add(of, measure string, value float64, unit string) {
	b.rows = append(b.rows, row{b.part, of, measure, value, unit})
}

func (b *bench) print(out io.Writer, asJSON bool) error {
	if asJSON {
		return json.NewEncoder(out).Encode(b.rows)
	}
	var table strings.Builder
	table.WriteString("| Part | Case | Measure | Value |\n|---|---|---|--:|\n")
	for _, r := range b.rows {
		decimals := 2
		if r.Value >= 100 || r.Unit == "" {
			decimals = 0
		}
		value := strings.TrimSpace(fmt.Sprintf("%.*f %s", decimals, r.Value, r.Unit))
		fmt.Fprintf(&table, "| %s | %s | %s | %s |\n", r.Part, r.Case, r.Measure, value)
	}
	_, err := io.WriteString(out, table.String())
	return err
}

// count scales a number of things, down to least.
func (b *bench) count(full, least int64) int64 { return max(int64(float64(full)*b.scale), least) }

// span scales a time, down to least.
func (b *bench) span(full, least time.Duration) time.Duration {
	return time.Duration(b.count(int64(full), int64(least)))
}

func ms(d time.Duration) float64 { return d.Seconds() * 1000 }
func mib(bytes int64) float64    { return float64(bytes) / (1 << 20) }
