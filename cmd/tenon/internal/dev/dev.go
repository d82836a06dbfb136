// Package dev serves a plugin on a throwaway gateway, and deploys it again on each save.
package dev

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"sync"

	"github.com/tenon-gateway/tenon/cmd/tenon/internal/connect"
	"github.com/tenon-gateway/tenon/cmd/tenon/internal/source"
	"github.com/tenon-gateway/tenon/cmd/tenon/internal/tail"
	"github.com/tenon-gateway/tenon/cmd/tenon/internal/watch"
	"github.com/tenon-gateway/tenon/internal/keyfile"
	"github.com/tenon-gateway/tenon/runtime"
	"github.com/tenon-gateway/tenon/sdk/client"
)

// Loop says what to serve, and whom to tell.
type Loop struct {
	Plugin source.Plugin
	// Gateway needs no DataDir: it gets a temporary one.
	Gateway runtime.Config

	// Serving is called once, before the first deployment, with a client and the path of its key.
	Serving func(g *connect.Gateway, keyFile string)
	// Progress is told of each build.
	Progress io.Writer
	// Deployed gets no tools if the plugin is unchanged. Failed is called in its place if a save
	// could not be deployed, which does not end the loop.
	Deployed func(done client.Deployment, tools []string)
	Failed   func(error)
	// Logs gets what the guests log, on a goroutine of its own. An error ends the loop.
	Logs func(client.LogPage) error
}

// Run serves until interrupt ends, and then removes the gateway's data.
func (l Loop) Run(interrupt context.Context) (err error) {
	// The leading dot keeps it from being watched, should it lie within the project.
	if l.Gateway.DataDir, err = os.MkdirTemp("", ".tenon-dev-"); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(l.Gateway.DataDir)) }()
	server, err := runtime.Open(l.Gateway)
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

	key, err := filepath.Abs(filepath.Join(l.Gateway.DataDir, keyfile.DefaultTenantFile))
	if err != nil {
		return err
	}
	g, err := connect.Options{URL: server.URL(), KeyFile: key, NoCache: true}.Open()
	if err != nil {
		return err
	}
	running.Go(func() { fail(tail.Stream(ctx, g, client.LogQuery{Wait: tail.Wait}, l.Logs, nil)) })
	l.Serving(g, key)

	files := watch.Files(l.Plugin.Files())
	state, err := files.State()
	for ; err == nil; state, err = files.Await(ctx, state) {
		if err := l.deploy(ctx, g); err != nil && ctx.Err() == nil {
			l.Failed(err)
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

func (l Loop) deploy(ctx context.Context, g *connect.Gateway) error {
	upload, err := l.Plugin.Load(ctx, l.Progress)
	if err != nil {
		return err
	}
	done, err := g.Deploy(ctx, upload)
	if err != nil {
		return err
	}
	var active client.Plugin
	if !done.Unchanged {
		if active, err = g.Plugin(ctx, done.Name); err != nil {
			return err
		}
	}
	l.Deployed(done, active.Tools)
	return nil
}
