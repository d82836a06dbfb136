package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"

	"github.com/spf13/cobra"

	"github.com/tenon-gateway/tenon/cmd/tenon/internal/connect"
	"github.com/tenon-gateway/tenon/cmd/tenon/internal/demo"
	"github.com/tenon-gateway/tenon/cmd/tenon/internal/hint"
	"github.com/tenon-gateway/tenon/cmd/tenon/internal/source"
	"github.com/tenon-gateway/tenon/cmd/tenon/internal/watch"
	"github.com/tenon-gateway/tenon/internal/keyfile"
	"github.com/tenon-gateway/tenon/runtime"
	"github.com/tenon-gateway/tenon/sdk/client"
)

func (a *app) pluginDevCommand() *cobra.Command {
	var (
		plugin source.Plugin
		config runtime.Config
	)
	cmd := &cobra.Command{
		Use:   "dev [DIR | FILE.wasm]",
		Short: "Serve a plugin on a throwaway gateway, deploy it on each save, and show its logs",
		Args:  between(0, 1),
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			plugin.Path = argument(args, 0, ".")
			if _, err := os.Stat(plugin.Path); err != nil {
				return hint.With(err, "name a plugin's folder or a .wasm file; `tenon plugin new NAME` starts one")
			}
			ctx, stop := interruptibleOrHungUp(cmd)
			defer stop()
			// The leading dot keeps it from being watched, should it lie within the project.
			if config.DataDir, err = os.MkdirTemp("", ".tenon-dev-"); err != nil {
				return err
			}
			defer func() { err = errors.Join(err, os.RemoveAll(config.DataDir)) }()
			config.Logger = warnings()
			return a.develop(ctx, cmd, plugin, config)
		},
	}
	f := cmd.Flags()
	f.StringVar(&plugin.Name, "name", "", "the plugin's `NAME` (default: that of the folder or file)")
	f.StringVar(&plugin.Manifest, "manifest", "", "manifest `FILE`")
	f.StringVar(&config.Listen, "listen", "127.0.0.1:0", "`HOST:PORT` to listen on; port 0 takes a free one")
	f.BoolVar(&config.Egress, "egress", false, "let the plugin send HTTP requests to the public hosts that its manifest lists")
	f.StringSliceVar(&config.EgressAllow, "egress-allow", nil, "`ADDRESS` or CIDR range that it may reach although it is not public")
	return cmd
}

// develop serves until ctx ends. Guests' logs go to a.out, and all else to a.log.
func (a *app) develop(interrupt context.Context, cmd *cobra.Command, plugin source.Plugin, config runtime.Config) (err error) {
	server, err := runtime.Open(config)
	if err != nil {
		return err
	}
	ctx, fail := context.WithCancelCause(interrupt)
	var running sync.WaitGroup
	defer func() {
		fail(nil)
		err = errors.Join(err, server.Close())
		running.Wait()
	}()
	running.Go(func() { fail(server.Serve()) })

	key, err := filepath.Abs(filepath.Join(config.DataDir, keyfile.DefaultTenantFile))
	if err != nil {
		return err
	}
	if a.gateway, err = (connect.Options{URL: server.URL(), KeyFile: key, NoCache: true}).Open(); err != nil {
		return err
	}
	running.Go(func() { fail(a.streamLogs(ctx, a.gateway, client.LogQuery{Wait: logWait}, nil)) })

	program := demo.Program(os.Args[0])
	a.log.line("Serving on %s until Ctrl-C, which removes the data. In another terminal:", server.URL())
	a.log.line("  export TENON_URL=%s TENON_KEY=%s TENON_TOKEN=", demo.Quote(server.URL()), demo.Quote(key))
	a.log.line("  %s call NODE TOOL '{}'", program)
	a.log.line("  %s mcp config", program)

	files := watch.Files(plugin.Files())
	state, err := files.State()
	for ; err == nil; state, err = files.Await(ctx, state) {
		if err := a.redeploy(ctx, plugin); err != nil && ctx.Err() == nil {
			a.explain(cmd, err)
			a.log.line("Not deployed. Any earlier version keeps serving; save to try again.")
		}
	}
	switch {
	case interrupt.Err() != nil:
		return nil
	case ctx.Err() != nil:
		return fmt.Errorf("cannot go on: %w", context.Cause(ctx))
	}
	return err
}

func (a *app) redeploy(ctx context.Context, plugin source.Plugin) error {
	upload, err := plugin.Load(ctx, a.log)
	if err != nil {
		return err
	}
	done, err := a.gateway.Deploy(ctx, upload)
	if err != nil {
		return err
	}
	if done.Unchanged {
		a.log.line("%s is unchanged", done.Name)
		return nil
	}
	active, err := a.gateway.Plugin(ctx, done.Name)
	if err == nil {
		a.log.line("Deployed %s version %d, with the tools: %s", done.Name, done.Version, strings.Join(active.Tools, ", "))
	}
	return err
}
