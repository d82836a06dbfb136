package connect

import (
	"errors"
	"fmt"

	"github.com/tenon-gateway/tenon/cmd/tenon/internal/hint"
	"github.com/tenon-gateway/tenon/sdk/client"
)

// OpenForWallet makes a client that has yet to log in. It takes nothing from a data directory, so
// that a wallet never pins the default tenant's key by accident.
func (o Options) OpenForWallet() (_ *Gateway, err error) {
	if o.URL == "" {
		return nil, hint.With(errors.New("a wallet signs for one gateway, and none was named"), "give --url or set TENON_URL")
	}
	if o.Timeout < 0 {
		return nil, fmt.Errorf("--timeout %s is negative", o.Timeout)
	}
	config := client.Config{URL: o.URL}
	if config.HTTPClient, err = o.HTTPClient(); err != nil {
		return nil, err
	}
	if o.KeyFile != "" {
		if config.Key, err = client.LoadKey(o.KeyFile); err != nil {
			return nil, hint.With(err, "check --key and TENON_KEY; `tenon keygen --out FILE` makes a hybrid key")
		}
		if config.Key.CanLogIn() {
			return nil, hint.With(fmt.Errorf("%s is another tenant's key, not a hybrid key", o.KeyFile), "make one with `tenon keygen --out FILE`")
		}
	}
	c, err := client.New(config)
	if err != nil {
		return nil, err
	}
	return &Gateway{Client: c, URL: o.URL}, nil
}
