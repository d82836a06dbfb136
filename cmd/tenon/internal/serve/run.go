package serve

import (
	"context"
	"errors"
	"os"
	"os/signal"
	"syscall"

	"github.com/tenon-gateway/tenon/internal/gc"
	"github.com/tenon-gateway/tenon/runtime"
)

// Run opens a gateway, tells ready, and serves until ctx ends or the gateway fails. SIGHUP reloads
// the TLS certificate. stop must end ctx and give up its signals.
func Run(ctx context.Context, stop context.CancelFunc, cfg runtime.Config, ready func(*runtime.Gateway)) error {
	hangUps := make(chan os.Signal, 1)
	signal.Notify(hangUps, syscall.SIGHUP)
	defer signal.Stop(hangUps)
	gc.Tune()
	gateway, err := runtime.OpenContext(ctx, cfg)
	if err != nil {
		return err
	}
	ready(gateway)
	served := make(chan error, 1)
	go func() {
		served <- gateway.Serve()
		stop()
	}()
	for {
		select {
		case <-hangUps:
			if err := gateway.ReloadTLS(); err != nil {
				cfg.Logger.Warn("SIGHUP: keeping the old TLS certificate", "error", err)
			}
		case <-ctx.Done():
			stop() // from here on, a second signal ends the process
			return errors.Join(gateway.Close(), <-served)
		}
	}
}
