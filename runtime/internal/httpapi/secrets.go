package httpapi

import (
	"github.com/tenon-gateway/tenon/runtime/internal/secrets"
)

func listSecrets(r *request) error {
	return sendPage(r, "secrets", func(s secrets.Info) string { return s.Name }, func(after string, limit int) ([]secrets.Info, error) {
		return secrets.List(r.caller.Tenant.Data, after, limit)
	})
}

func putSecret(r *request) error {
	name, err := r.name()
	if err != nil {
		return err
	}
	value, err := r.readBody("a secret", secrets.MaxSize)
	if err != nil {
		return err
	}
	return r.sendEmpty(r.engine.SetSecret(&r.caller, name, value))
}

func deleteSecret(r *request) error {
	name, err := r.name()
	if err != nil {
		return err
	}
	return r.sendEmpty(r.engine.DeleteSecret(&r.caller, name))
}
