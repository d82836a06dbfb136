package keys

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"strings"

	"github.com/tenon-gateway/tenon/cmd/tenon/internal/connect"
	"github.com/tenon-gateway/tenon/cmd/tenon/internal/hint"
	"github.com/tenon-gateway/tenon/sdk/client"
)

// Change is the outcome of [ChangeLogin].
type Change struct {
	Kid string
	// OldKid is empty unless another key logged in before. OldSigns says that it is still trusted.
	OldKid   string
	OldSigns bool
	// InDoubt comes with an error after which the gateway may have made the change all the same.
	InDoubt bool
}

// ChangeLogin makes the key in path, or a new one that it writes there, the tenant's log-in key and
// a trust root. The key is on disk before the gateway hears of it, so that no failure can lock the
// tenant out.
func ChangeLogin(ctx context.Context, g *connect.Gateway, path string) (Change, error) {
	tenant, err := g.Tenant(ctx)
	if err != nil {
		return Change{}, err
	}
	key, err := nextLoginKey(tenant, g.Key, path)
	if err != nil {
		return Change{}, err
	}
	trusted := make(map[string]bool)
	for root, err := range g.TrustRoots(ctx) {
		if err != nil {
			return Change{}, err
		}
		trusted[root.Kid] = true
	}
	if !trusted[key.Kid()] {
		if _, err := g.AddTrustRoot(ctx, key.Public()); err != nil {
			return Change{}, err
		}
	}
	if err := g.SetLoginKey(ctx, key.Public()); err != nil {
		return Change{InDoubt: true}, err
	}
	change := Change{Kid: key.Kid()}
	if old := tenant.LoginKeyKid; old != change.Kid {
		change.OldKid, change.OldSigns = old, trusted[old]
	}
	return change, nil
}

// nextLoginKey returns the key in path, which it makes if there is none. A wallet's DID has no key
// on disk, so its file has the hybrid key alone.
func nextLoginKey(tenant client.Tenant, current *client.Key, path string) (*client.Key, error) {
	wallet := !strings.HasPrefix(tenant.DID, "did:key:")
	key, err := client.LoadKey(path)
	switch {
	case err == nil && !wallet && key.DID() != tenant.DID:
		return nil, hint.With(fmt.Errorf("%s is not a key file of this tenant", path), "give an --out that does not exist yet")
	case !errors.Is(err, fs.ErrNotExist):
		return key, err
	case wallet:
		key = client.GenerateSigningKey()
	case current.CanLogIn() && current.DID() == tenant.DID:
		key = current.WithNewHybrid()
	default:
		return nil, hint.With(errors.New("the new key file needs the DID's own key, which a token lacks"), "give the tenant's --key")
	}
	return key, key.Save(path)
}
