package client

import (
	"context"
	"fmt"
	"slices"

	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/internal/release"
)

// Rollback signs the content of an earlier version as the next version, and makes it serve. Zero
// means the newest version whose content is not the active one's, and was not signed by a key that has
// been removed from the trust roots. The content ID that is signed comes from the gateway's [History],
// which also shows the versions that are kept.
func (c *Client) Rollback(ctx context.Context, name string, version int64) (from Version, _ Deployment, err error) {
	if c.key == nil {
		return from, Deployment{}, errCannotSign
	}
	var r release.Release
	if r.Name, err = id.ParseName(name); err != nil {
		return from, Deployment{}, err
	}
	if r.Tenant, err = c.owner(); err != nil {
		return from, Deployment{}, err
	}
	history, err := c.PluginHistory(ctx, name)
	if err != nil {
		return from, Deployment{}, err
	}
	var distrusted map[string]bool
	if version == 0 {
		if distrusted, err = c.distrustedContent(ctx, history); err != nil {
			return from, Deployment{}, err
		}
	}
	if from, err = history.choose(name, version, distrusted); err != nil {
		return from, Deployment{}, err
	}
	r.Version, r.ContentID = history.LastVersion+1, from.ContentID
	done, err := c.publish(ctx, r, nil)
	return from, done, err
}

// distrustedContent returns the IDs of the content that a key has signed which is not known to be a trust
// root. Not every gateway says so in a history, and not every token may list the roots.
func (c *Client) distrustedContent(ctx context.Context, h History) (map[string]bool, error) {
	doubtful := slices.DeleteFunc(slices.Clone(h.Versions), func(v Version) bool { return v.SignerTrusted || v.SignerKid == c.key.Kid() })
	if len(doubtful) == 0 {
		return nil, nil
	}
	for root, err := range c.TrustRoots(ctx) {
		if hasCode(err, "E_SCOPE_DENIED") {
			break
		} else if err != nil {
			return nil, err
		}
		doubtful = slices.DeleteFunc(doubtful, func(v Version) bool { return v.SignerKid == root.Kid })
	}
	distrusted := map[string]bool{}
	for _, v := range doubtful {
		distrusted[v.ContentID] = true
	}
	return distrusted, nil
}

// NoVersionError means that a gateway does not have the content to roll back to.
type NoVersionError struct{ reason string }

func (e *NoVersionError) Error() string { return e.reason }

func (h History) choose(name string, version int64, distrusted map[string]bool) (Version, error) {
	isEarlier := func(v Version) bool { return v.ContentID != h.Versions[0].ContentID }
	i := slices.IndexFunc(h.Versions, func(v Version) bool {
		return v.Version == version || version == 0 && isEarlier(v) && !distrusted[v.ContentID]
	})
	switch {
	case i >= 0:
		return h.Versions[i], nil
	case len(h.Versions) == 0:
		return Version{}, &NoVersionError{"there is no plugin " + name}
	case version == 0 && slices.ContainsFunc(h.Versions, isEarlier):
		return Version{}, &NoVersionError{"all earlier content of plugin " + name +
			" was signed by keys that are not known to be trust roots: to sign some of it anyway, name its version"}
	case version == 0:
		return Version{}, &NoVersionError{"plugin " + name + " has no earlier content to roll back to"}
	}
	return Version{}, &NoVersionError{fmt.Sprintf("the gateway keeps no version %d of plugin %s", version, name)}
}
