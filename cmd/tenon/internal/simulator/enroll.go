package simulator

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/tenon-gateway/tenon/cmd/tenon/internal/connect"
	"github.com/tenon-gateway/tenon/cmd/tenon/internal/hint"
	"github.com/tenon-gateway/tenon/sdk/client"
)

// Identity says which device to play.
type Identity struct {
	KeyFile string
	// EnrollToken and Name count only if there is no key file yet.
	EnrollToken, Name string
	// Tenant is called if there is no EnrollToken either, to mint one.
	Tenant func() (*connect.Gateway, error)
}

// Open resumes the device in the key file, or enrolls a new one and saves it there.
func (who Identity) Open(ctx context.Context, o connect.Options, say func(format string, args ...any)) (*client.Device, error) {
	httpClient, err := o.HTTPClient()
	if err != nil {
		return nil, err
	}
	cfg := client.DeviceConfig{URL: o.URL, HTTPClient: httpClient}
	device, err := client.LoadDevice(cfg, who.KeyFile)
	if err == nil {
		say("Resuming from %s", who.KeyFile)
	} else if errors.Is(err, fs.ErrNotExist) {
		if device, err = who.enroll(ctx, cfg); err == nil {
			say("Enrolled; the device's key is in %s", who.KeyFile)
		}
	}
	return device, err
}

func (who Identity) enroll(ctx context.Context, cfg client.DeviceConfig) (*client.Device, error) {
	// A key that cannot be saved would waste the token, and leave a device that nobody is.
	trial, err := os.CreateTemp(filepath.Dir(who.KeyFile), ".key-*")
	if e, ok := errors.AsType[*fs.PathError](err); ok {
		return nil, hint.With(fmt.Errorf("cannot create %s: %w", who.KeyFile, e.Err), "give a --device-key in a folder that you can write to")
	} else if err != nil {
		return nil, err
	}
	if err := errors.Join(trial.Close(), os.Remove(trial.Name())); err != nil {
		return nil, err
	}
	if who.EnrollToken == "" {
		gateway, err := who.Tenant()
		if err != nil {
			return nil, err
		}
		token, err := gateway.EnrollToken(ctx)
		if err != nil {
			return nil, err
		}
		cfg.URL, who.EnrollToken = gateway.URL, token.Token
	}
	device, err := client.EnrollDevice(ctx, cfg, who.EnrollToken, who.Name)
	if err != nil {
		return nil, err
	}
	return device, device.Save(who.KeyFile)
}
