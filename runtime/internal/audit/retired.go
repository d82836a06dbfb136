package audit

import (
	"github.com/tenon-gateway/tenon/internal/chain"
	"github.com/tenon-gateway/tenon/internal/token"
)

// ReplaceRetired has the current key sign again each stored checkpoint that a retired key signed, so
// that checking a log need not rest on a key that may have been stolen.
func (c *Chains) ReplaceRetired(a *token.Authority) error {
	if !a.HasRetired() {
		return nil
	}
	defer signing.lock(c.tenant.ID())()
	b, replaced := c.tenant.NewBatch(), false
	for l := range logCount {
		for _, kind := range []chain.Kind{chain.Head, chain.Anchor} {
			old, err := c.stored(l, kind)
			if err == nil && a.IsRetired(token.KidOf(old.JWS)) {
				replaced = true
				_, err = c.putSigned(b, l, old.Checkpoint, a)
			}
			if err != nil {
				return err
			}
		}
	}
	if !replaced {
		return nil
	}
	return b.Commit()
}
