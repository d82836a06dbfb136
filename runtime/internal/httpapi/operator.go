package httpapi

import (
	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/runtime/internal/engine"
	"github.com/tenon-gateway/tenon/runtime/internal/tenants"
	"github.com/tenon-gateway/tenon/runtime/internal/verify"
)

// OperatorRoutes returns the API of the local socket, where being able to connect is the
// credential. Nothing in it issues a token or reads one tenant's data. A backup holds what the
// same user can read in the data directory.
func OperatorRoutes() []Route {
	const t = "/tenants/{tenant_id}"
	return []Route{
		{"GET", "/tenants", public, anyone, unlimited, "List all tenants", listTenants},
		{"GET", t, public, anyone, unlimited, "Describe a tenant, with its limits and usage", describeTenant},
		{"POST", t + "/suspend", public, anyone, unlimited, "Suspend a tenant and its subtree", operate((*tenants.Registry).Suspend)},
		{"POST", t + "/resume", public, anyone, unlimited, "Lift a tenant's suspension", operate((*tenants.Registry).Resume)},
		{"POST", t + "/unpin", public, anyone, unlimited, "Let the DID alone log in", operate((*tenants.Registry).Unpin)},
		{"POST", t + "/restore", public, anyone, unlimited, "Undo a delete", operate((*tenants.Registry).Restore)},
		{"DELETE", t, public, anyone, unlimited, "Delete a tenant", operate(func(r *tenants.Registry, t *tenants.Tenant) error { return r.Delete(t, tenants.Operator) })},
		{"PATCH", t + "/limits", public, anyone, unlimited, "Change a tenant's limits", setLimits},
		{"GET", "/keys", public, anyone, unlimited, "List the gateway's keys", listGatewayKeys},
		{"POST", "/keys/rotate", public, anyone, unlimited, "Sign with a new key", rotateKey},
		{"POST", "/keys/{kid}/retire", public, anyone, unlimited, "End the tokens that a key has signed", retireKey},
		{"GET", "/cluster", public, anyone, unlimited, "Show the members and shards of the cluster", clusterStatus},
		{"POST", "/cluster/members/{name}/remove", public, anyone, unlimited, "Take the next step in removing a member", removeMember},
		{"GET", "/backup", public, anyone, unlimited, "Stream a backup of the data directory", backUp},
		{"POST", "/verify", public, anyone, unlimited, "Check the stored data, and mend the heads of audit logs", verifyData},
	}
}

type managedTenant struct {
	tenants.Profile
	Limits map[string]string `json:"limits"`
	Usage  *engine.Usage     `json:"usage,omitempty"`
}

func listTenants(r *request) error {
	return sendPage(r, "tenants", func(t managedTenant) string { return t.ID.String() }, func(after string, limit int) (page []managedTenant, err error) {
		found, err := r.engine.Tenants.List(after, limit)
		for _, t := range found {
			page = append(page, managedTenant{Profile: t.Profile(), Limits: t.Overrides()})
		}
		return page, err
	})
}

func (r *request) managed() (_ *tenants.Tenant, err error) {
	tid := r.engine.Tenants.DefaultID()
	if string(r.part("{tenant_id}")) != "default" {
		tid, err = r.tenantID()
	}
	if err == nil {
		err = r.toOwnerOf(tid)
	}
	if err != nil {
		return nil, err
	}
	return r.engine.Tenants.Get(tid)
}

func describeTenant(r *request) error {
	t, err := r.managed()
	if err != nil {
		return err
	}
	usage, err := r.engine.Usage(t)
	return r.send(managedTenant{t.Profile(), t.Overrides(), &usage}, err)
}

func operate(act func(*tenants.Registry, *tenants.Tenant) error) func(*request) error {
	return func(r *request) error {
		t, err := r.managed()
		if err != nil {
			return err
		}
		return r.sendEmpty(act(r.engine.Tenants, t))
	}
}

func setLimits(r *request) error {
	var values map[string]string
	if err := r.readJSON(&values); err != nil {
		return err
	}
	return operate(func(registry *tenants.Registry, t *tenants.Tenant) error { return registry.SetLimits(t, values) })(r)
}

var errNoCluster = fault.Conflict.Errorf("this gateway is not part of a cluster")

func clusterStatus(r *request) error {
	if r.server.peers == nil {
		return errNoCluster
	}
	return r.sendJSON(r.server.peers.member.Status())
}

func removeMember(r *request) error {
	if r.server.peers == nil {
		return errNoCluster
	}
	name, err := r.decoded("{name}")
	if err != nil {
		return err
	}
	return r.send(r.server.peers.member.Remove(r.lifetime, name))
}

func verifyData(r *request) error {
	return r.send(verify.Run(r.lifetime, r.engine.Store, false))
}

func rotateKey(r *request) error {
	kid, err := r.engine.Tenants.RotateKey()
	if err == nil {
		r.engine.Log.Info("the gateway signs with a new key", "kid", kid)
	}
	return r.send(map[string]string{"kid": kid}, err)
}

func listGatewayKeys(r *request) error {
	return r.sendJSON(map[string]any{"keys": r.engine.Tenants.Keys()})
}

func retireKey(r *request) error {
	var body struct {
		Rotate bool `json:"rotate"`
	}
	kid, err := r.decoded("{kid}")
	if err == nil {
		err = r.readJSON(&body)
	}
	if err == nil {
		err = r.engine.Tenants.RetireKey(kid, body.Rotate)
	}
	if err == nil {
		r.engine.Log.Info("a signing key is retired", "kid", kid)
	}
	return r.sendEmpty(err)
}
