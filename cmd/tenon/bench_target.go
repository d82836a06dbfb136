package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/tenon-gateway/tenon/benchmarks/load"
	"github.com/tenon-gateway/tenon/cmd/tenon/internal/demo"
	"github.com/tenon-gateway/tenon/cmd/tenon/internal/hint"
	"github.com/tenon-gateway/tenon/runtime"
	"github.com/tenon-gateway/tenon/sdk/client"
)

const benchPlugin = "tenon-bench"

// benchTarget returns a tenant that has the counter plugin. Only --url on the command line chooses
// a gateway that exists: no variable, data directory or default address may draw load.
func (a *app) benchTarget(ctx context.Context, cmd *cobra.Command) (_ load.Target, cleanUp func() error, _ error) {
	if cmd.Flags().Changed("url") {
		if a.options.URL == "" {
			return load.Target{}, nil, errors.New("--url is empty: name a gateway, or leave it out for a temporary one")
		}
		return a.borrowGateway(ctx, cmd)
	}
	for _, name := range []string{"key", "token", "tenant-id", "data"} {
		if cmd.Flags().Changed(name) {
			return load.Target{}, nil, fmt.Errorf("--%s needs --url: without it, the load goes to a temporary gateway", name)
		}
	}
	if a.options.URL != "" {
		a.log.line("Ignoring TENON_URL: only --url aims load at a gateway of yours.")
	}
	return a.temporaryGateway(ctx)
}

func (a *app) temporaryGateway(ctx context.Context) (_ load.Target, _ func() error, err error) {
	dir, err := os.MkdirTemp("", "tenon-bench-")
	if err != nil {
		return load.Target{}, nil, err
	}
	key := client.GenerateKey()
	gateway, err := runtime.Open(runtime.Config{
		DataDir: dir, Listen: "127.0.0.1:0", AllowDIDs: []string{key.DID()},
		Limits: map[string]string{"rate-limit": "10000000"}, // still checked, but out of reach
		Logger: warnings(),
	})
	if err != nil {
		return load.Target{}, nil, errors.Join(err, os.RemoveAll(dir))
	}
	served := make(chan error, 1)
	go func() { served <- gateway.Serve() }()
	cleanUp := func() error { return errors.Join(gateway.Close(), <-served, os.RemoveAll(dir)) }
	defer func() {
		if err != nil {
			err = errors.Join(err, cleanUp())
		}
	}()

	a.log.line("Started a temporary gateway in %s. It shares this machine's processors with the load.", dir)
	c, err := client.New(client.Config{URL: gateway.URL(), Key: key})
	if err != nil {
		return load.Target{}, nil, err
	}
	target, err := deployCounter(ctx, c, gateway.URL())
	return target, cleanUp, err
}

func (a *app) borrowGateway(ctx context.Context, cmd *cobra.Command) (load.Target, func() error, error) {
	a.options.NoCache = true // a kept token could expire during the run
	g, err := a.connect(cmd)
	if err != nil {
		return load.Target{}, nil, err
	}
	for p, err := range g.Plugins(ctx) {
		if err != nil {
			return load.Target{}, nil, err
		}
		if p.Name == benchPlugin {
			return load.Target{}, nil, hint.With(errors.New("the tenant has a plugin named "+benchPlugin+" already"),
				"if no benchmark is running and it is not yours, `tenon plugin delete %s`", benchPlugin)
		}
		for _, tool := range p.Tools {
			if tool == "increment" || tool == "read" || tool == "snapshot" {
				return load.Target{}, nil, hint.With(fmt.Errorf("the benchmark's plugin has a tool named %s, and so has the plugin %s", tool, p.Name),
					"give the benchmark a tenant of its own: `tenon tenant init --out FILE`, then --key FILE")
			}
		}
	}
	a.log.line("Deploying the plugin %s to %s. It is removed at the end; its audit rows and its counters, on nodes named %[1]s-…, stay.", benchPlugin, g.URL)
	// An interrupt must not leave it unknown whether there is a plugin to remove.
	steady := context.WithoutCancel(ctx)
	target, err := deployCounter(steady, g.Client, g.URL)
	return target, func() error {
		if err := removeCounter(steady, g.Client); err != nil {
			return hint.With(fmt.Errorf("remove the plugin: %w", err), "`tenon plugin delete %s`", benchPlugin)
		}
		a.log.line("Removed the plugin %s.", benchPlugin)
		return nil
	}, err
}

func deployCounter(ctx context.Context, c *client.Client, url string) (load.Target, error) {
	token, err := c.Token(ctx)
	if err != nil {
		return load.Target{}, err
	}
	upload, err := demo.Counter(ctx, benchPlugin)
	if err == nil {
		_, err = c.Deploy(ctx, upload)
	}
	return load.Target{URL: url, Token: token.Token}, err
}

// removeCounter waits for the tenant's rate limit, which the load may have used up.
func removeCounter(ctx context.Context, c *client.Client) error {
	for tries := 1; ; tries++ {
		err := c.DeletePlugin(ctx, benchPlugin)
		if refusal, ok := errors.AsType[*client.Error](err); !ok || refusal.RetryAfter == 0 || tries == 10 {
			return err
		}
		time.Sleep(time.Second)
	}
}
