package serve

import (
	"context"
	"errors"
	"os"
	"os/signal"
	"syscall"

	"github.com/tenon-gateway/tenon/internal/gc"
	"github.com/tenon-gateway/tenon/internal/ledger"
	"github.com/tenon-gateway/tenon/internal/limits"
	"github.com/tenon-gateway/tenon/runtime"
)

// Run opens a gateway, tells ready, and serves until ctx ends or the gateway fails. SIGHUP reloads
// the TLS certificate. stop must end ctx and give up its signals.
func Run(ctx context.Context, stop context.CancelFunc, cfg runtime.Config, ready func(*runtime.Gateway)) error {
	hangUps := make(chan os.Signal, 1)
	signal.Notify(hangUps, syscall.SIGHUP)
	defer signal.Stop(hangUps)
	gc.Tune()
	if l, err := limits.Parse(cfg.Limits); err == nil { // or else opening reports it
		gc.Limit(int64(ledger.MaxMemory(l)))
	}
	for {
		gateway, err := runtime.OpenContext(ctx, cfg)
		if err != nil {
			return err
		}
		ready(gateway)
		served := make(chan error, 1)
		go func() { served <- gateway.Serve() }()
		err = await(ctx, cfg, gateway, hangUps, served)
		if cfg.Cluster == nil || !errors.Is(err, runtime.ErrDamaged) {
			stop() // from here on, a second signal ends the process
			return errors.Join(err, gateway.Close())
		}
		cfg.Logger.Error("this member leaves the cluster, and joins again", "error", errors.Join(err, gateway.Close()))
	}
}

// await returns nil when ctx ends, or else why the gateway has stopped serving.
func await(ctx context.Context, cfg runtime.Config, gateway *runtime.Gateway, hangUps <-chan os.Signal, served <-chan error) error {
	for {
		select {
		case <-hangUps:
			if err := gateway.ReloadTLS(); err != nil {
				cfg.Logger.Warn("SIGHUP: keeping the old TLS certificate", "error", err)
			}
		case err := <-served:
			return err
		case <-ctx.Done():
			return nil
		}
	}
}
