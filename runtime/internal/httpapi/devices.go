package httpapi

import (
	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/internal/token"
	"github.com/tenon-gateway/tenon/runtime/internal/devices"
)

func issueEnrollToken(r *request) error {
	return r.sendSecret(r.engine.Devices.IssueEnrollToken(r.caller.Caller))
}

func enrollDevice(r *request) error {
	var body devices.Enrollment
	if err := r.readJSON(&body); err != nil {
		return err
	}
	return throttleRefusals(r, func() error {
		if err := r.toOwner(func() (id.Tenant, error) { return r.engine.Tenants.RootOfToken([]byte(body.Token), token.Enroll) }); err != nil {
			return err
		}
		return r.send(r.engine.Devices.Enroll(body))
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
	return throttleRefusals(r, func() error {
		if err := r.toOwnerOf(body.Tenant); err != nil {
			return err
		}
		return r.sendSecret(r.engine.LoginDevice(body.Identity, body.Assertion))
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
