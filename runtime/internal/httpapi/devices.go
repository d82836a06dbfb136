package httpapi

import (
	"github.com/tenon-gateway/tenon/runtime/internal/audit"
	"github.com/tenon-gateway/tenon/runtime/internal/devices"
	"github.com/tenon-gateway/tenon/runtime/internal/tenants"
)

func issueEnrollToken(r *request) error {
	return r.sendSecret(r.engine.Devices.IssueEnrollToken(r.caller.Caller))
}

func enrollDevice(r *request) error {
	var body devices.Enrollment
	if err := r.readJSON(&body); err != nil {
		return err
	}
	tenant := tenants.TenantOfToken(body.Token)
	return throttleRefusals(r, tenant, func() error {
		who, err := r.engine.Devices.Enroll(body)
		r.engine.NoteRefusal(tenant, audit.EnrollmentRefused, r.origin(), err)
		return r.send(who, err)
	})
}

type assertionBody struct {
	devices.Identity
	Assertion string `json:"assertion"`
}

func loginDevice(r *request) error {
	var body assertionBody
	if err := r.readJSON(&body); err != nil {
		return err
	}
	return throttleRefusals(r, body.Tenant, func() error {
		return r.sendSecret(r.engine.LoginDevice(body.Identity, body.Assertion, r.origin()))
	})
}

func refreshDevice(r *request) error {
	node, err := r.node()
	if err != nil {
		return err
	}
	var body assertionBody
	if err := r.readJSON(&body); err != nil {
		return err
	}
	return r.sendSecret(r.server.sockets.RefreshDevice(&r.caller, node, body.Assertion))
}

func listDevices(r *request) error {
	return sendPage(r, "devices", func(p devices.Presence) string { return p.Node.String() }, func(after string, limit int) (page []devices.Presence, err error) {
		found, err := devices.List(r.caller.Tenant, after, limit)
		for _, d := range found {
			page = append(page, r.server.sockets.Online.Presence(r.caller.Home, d))
		}
		return page, err
	})
}

func getDevice(r *request) error {
	node, err := r.node()
	if err != nil {
		return err
	}
	d, err := devices.Get(r.caller.Tenant, node)
	return r.send(r.server.sockets.Online.Presence(r.caller.Home, d), err)
}

func revokeDevice(r *request) error {
	node, err := r.node()
	if err != nil {
		return err
	}
	return r.sendEmpty(r.engine.Devices.Revoke(r.caller.Caller, node))
}
