package engine

import (
	"context"
	"errors"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/plugins"
	"github.com/tenon-gateway/tenon/runtime/internal/audit"
	"github.com/tenon-gateway/tenon/runtime/internal/tenants"
	"github.com/tenon-gateway/tenon/storage"
)

// Upload makes a release for this gateway active, and records it.
func (e *Engine) Upload(c *Caller, u plugins.Upload) (plugins.Info, error) {
	u.CheckGateway = c.Tenant.CheckReleaseGateway
	return e.UploadMoved(c, u)
}

// UploadMoved is Upload of a release for any gateway. It is only for an import, which needs a fresh
// log-in and a tenant with no plugin to roll back. A tree compiles one release at a time.
func (e *Engine) UploadMoved(c *Caller, u plugins.Upload) (plugins.Info, error) {
	c.tree.deploying.Lock()
	defer c.tree.deploying.Unlock()
	defer c.tree.pluginsChanged()
	if err := c.Check(); err != nil { // so that the uploads of an ended token do not keep others waiting
		return plugins.Info{}, err
	}
	_, err := c.Plugins.Plugin(u.Name)
	if errors.Is(err, fault.NotFound) {
		err = e.checkPluginRoom(c.Tenant)
	}
	if err != nil {
		return plugins.Info{}, err
	}
	return c.Plugins.Upload(u, c.notePlugin(audit.PluginUploaded))
}

func (e *Engine) checkPluginRoom(t *tenants.Tenant) error {
	for top := t; top != nil; top = top.Parent() {
		most := top.Cap(tenants.Plugins)
		if most == 0 {
			continue
		}
		switch n, err := e.countPlugins(top); {
		case err != nil:
			return err
		case int64(n) < most:
		case top.Depth() == 0:
			return fault.QuotaExceeded.Errorf("the quota of %d plugins is used up: delete one, or ask the operator", most)
		default:
			return fault.QuotaExceeded.Errorf("the cap of %d plugins is used up: delete one, or ask whoever set it", most)
		}
	}
	return nil
}

// KeptVersion is a version of a plugin that can be rolled back to.
type KeptVersion struct {
	plugins.Edition
	// SignerTrusted is false once the key that signed has been removed from the trust roots.
	SignerTrusted bool `json:"signer_trusted"`
}

// PluginVersions returns the highest version that a name has had, and those that are kept, newest first.
func (c *Caller) PluginVersions(name id.Name) (last int64, kept []KeptVersion, err error) {
	last, editions, err := c.Plugins.Versions(name)
	kept = make([]KeptVersion, len(editions))
	for i, edition := range editions {
		kept[i] = KeptVersion{edition, c.Tenant.TrustRoot(edition.SignerKid) != nil}
	}
	return last, kept, err
}

// DeletePlugin removes a plugin, and records it. It waits for no upload.
func (c *Caller) DeletePlugin(name id.Name) error {
	defer c.tree.pluginsChanged()
	return c.Plugins.Delete(name, c.notePlugin(audit.PluginDeleted))
}

// DeleteAllPlugins removes what an import has deployed, and records nothing.
func (h *Home) DeleteAllPlugins(ctx context.Context) error {
	h.tree.deploying.Lock()
	defer h.tree.deploying.Unlock()
	defer h.tree.pluginsChanged()
	return h.Plugins.DeleteAll(ctx)
}

func (c *Caller) notePlugin(t audit.Type) plugins.Note {
	return func(b *storage.Batch, p plugins.Info) {
		b.Guard(c)
		c.Tenant.Audit.Add(b, t, c.Actor(), c.Now, audit.String("content_id", p.ContentID), audit.String("plugin", p.Name.String()),
			audit.String("signer_kid", p.SignerKid), audit.Int("version", p.Version))
	}
}

// AddTrustRoot trusts a key, and so starts again the plugins that it signed.
func (e *Engine) AddTrustRoot(c *Caller, pub string) (tenants.TrustRoot, error) {
	root, err := e.Tenants.AddTrustRoot(c.Caller, pub)
	if err != nil {
		return root, err
	}
	return root, c.Plugins.Recheck()
}

// RemoveTrustRoot ends the trust in a key, and stops the plugins that it signed.
func (e *Engine) RemoveTrustRoot(c *Caller, kid string) error {
	if err := e.Tenants.RemoveTrustRoot(c.Caller, kid); err != nil {
		return err
	}
	return c.Plugins.Recheck()
}
