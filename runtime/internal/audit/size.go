package audit

import (
	"context"
	"fmt"

	"github.com/tenon-gateway/tenon/internal/chain"
)

// Size returns the bytes that a log stores. Until Count has run, that can leave out what a release
// without counts has done.
func (c *Chains) Size(l Log) (int64, error) {
	size, err := c.tables[l].Size()
	return max(size.Bytes, 0), err
}

// Sizes returns Size of each log, by its name.
func (c *Chains) Sizes() (sizes map[string]int64, err error) {
	sizes = map[string]int64{}
	for l := range logCount {
		if sizes[l.String()], err = c.Size(l); err != nil {
			return nil, err
		}
	}
	return sizes, nil
}

// IsCounted reports whether Count has run, and nothing has since shown a size to be wrong.
func (c *Chains) IsCounted() bool {
	for l := range logCount {
		if size, err := c.tables[l].Size(); err != nil || !size.IsExact {
			return false
		}
	}
	return c.bounds.isCounted.Load()
}

// Count measures each log that a release without counts has extended or swept. Calls for one tenant
// must not overlap.
func (c *Chains) Count(ctx context.Context) error {
	for l := range logCount {
		after, isExact, err := c.checkSize(l)
		if err == nil && !isExact {
			err = c.tables[l].Recount(ctx, after)
		}
		if err != nil {
			return fmt.Errorf("measure the %s log: %w", l, err)
		}
	}
	c.bounds.isCounted.Store(true)
	return nil
}

// checkSize returns the key after which a log starts, and whether its size is that of all from there.
func (c *Chains) checkSize(l Log) (after string, isExact bool, err error) {
	defer signing.lock(c.tenant.ID())()
	anchor, err := c.stored(l, chain.Anchor)
	if err != nil {
		return "", false, err
	}
	after = droppedKey(anchor.Seq)
	size, err := c.tables[l].Size()
	return after, size.IsExact && size.After >= after, err
}
