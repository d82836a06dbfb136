package bench

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"time"

	"github.com/tenon-gateway/tenon/benchmarks/load"
	"github.com/tenon-gateway/tenon/cmd/tenon/internal/connect"
	"github.com/tenon-gateway/tenon/cmd/tenon/internal/demo"
	"github.com/tenon-gateway/tenon/cmd/tenon/internal/hint"
	"github.com/tenon-gateway/tenon/runtime"
	"github.com/tenon-gateway/tenon/sdk/client"
)

const plugin = "tenon-bench"

// Temporary starts a gateway whose one tenant has the counter plugin. The function that it
// returns stops and removes the gateway.
func Temporary(ctx context.Context, logger *slog.Logger, say func(format string, args ...any)) (_ load.Target, _ func() error, err error) {
	dir, err := os.MkdirTemp("", "tenon-bench-")
	if err != nil {
		return load.Target{}, nil, err
	}
	key := client.GenerateKey()
	gateway, err := runtime.Open(runtime.Config{
		DataDir: dir, Listen: "127.0.0.1:0", AllowDIDs: []string{key.DID()},
		Limits: map[string]string{"rate-limit": "10000000"}, // still checked, but out of reach
		Logger: logger,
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

	say("Started a temporary gateway in %s. It shares this machine's processors with the load.", dir)
	c, err := client.New(client.Config{URL: gateway.URL(), Key: key})
	if err != nil {
		return load.Target{}, nil, err
	}
	target, err := deployCounter(ctx, c, gateway.URL())
	return target, cleanUp, err
}

// Borrow deploys the counter plugin to a tenant that exists, unless it would clash with one of the
// tenant's own. cleanUp removes it.
func Borrow(ctx context.Context, g *connect.Gateway, say func(format string, args ...any)) (_ load.Target, cleanUp func() error, _ error) {
	for p, err := range g.Plugins(ctx) {
		if err != nil {
			return load.Target{}, nil, err
		}
		if p.Name == plugin {
			return load.Target{}, nil, hint.With(errors.New("the tenant has a plugin named "+plugin+" already"),
				"if no benchmark is running and it is not yours, `tenon plugin delete %s`", plugin)
		}
		for _, tool := range p.Tools {
			if tool == "increment" || tool == "read" || tool == "snapshot" {
				return load.Target{}, nil, hint.With(fmt.Errorf("the benchmark's plugin has a tool named %s, and so has the plugin %s", tool, p.Name),
					"give the benchmark a tenant of its own: `tenon tenant init --out FILE`, then --key FILE")
			}
		}
	}
	say("Deploying the plugin %s to %s. It is removed at the end; its audit rows and its counters, on nodes named %[1]s-…, stay.", plugin, g.URL)
	// An interrupt must not leave it unknown whether there is a plugin to remove.
	steady := context.WithoutCancel(ctx)
	target, err := deployCounter(steady, g.Client, g.URL)
	return target, func() error {
		if err := removeCounter(steady, g.Client); err != nil {
			return hint.With(fmt.Errorf("remove the plugin: %w", err), "`tenon plugin delete %s`", plugin)
		}
		say("Removed the plugin %s.", plugin)
		return nil
	}, err
}

func deployCounter(ctx context.Context, c *client.Client, url string) (load.Target, error) {
	token, err := c.Token(ctx)
	if err != nil {
		return load.Target{}, err
	}
	upload, err := demo.Counter(ctx, plugin)
	if err == nil {
		_, err = c.Deploy(ctx, upload)
	}
	return load.Target{URL: url, Token: token.Token}, err
}

// removeCounter waits for the tenant's rate limit, which the load may have used up.
func removeCounter(ctx context.Context, c *client.Client) error {
	for tries := 1; ; tries++ {
		err := c.DeletePlugin(ctx, plugin)
		if refusal, ok := errors.AsType[*client.Error](err); !ok || refusal.RetryAfter == 0 || tries == 10 {
			return err
		}
		time.Sleep(time.Second)
	}
}
