package auditlog

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/tenon-gateway/tenon/cmd/tenon/internal/hint"
	"github.com/tenon-gateway/tenon/internal/chain"
	"github.com/tenon-gateway/tenon/sdk/client"
)

// ReadJWKS returns the gateway's public keys that were saved in a file.
func ReadJWKS(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = f.Close() }()
	jwks, err := io.ReadAll(io.LimitReader(f, chain.MaxJWKS+1))
	if err != nil {
		return nil, err
	}
	if _, err := chain.ParseKeys(jwks); err != nil {
		return nil, hint.With(fmt.Errorf("%s: %w", path, err), "`tenon audit jwks` prints the gateway's keys")
	}
	return jwks, nil
}

// VerifyExport checks the export in a file. It must be that of tenant, if that is an ID.
func VerifyExport(path, tenant string, check client.AuditCheck) ([]client.AuditVerdict, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, hint.With(err, "name an export or a log; the logs are %s", strings.Join(client.AuditLogs(), ", "))
	}
	defer func() { _ = f.Close() }()
	if check.JWKS == nil {
		return nil, hint.With(errors.New("an export is checked with the gateway's public keys, which it cannot vouch for itself"),
			"pass --jwks FILE; `tenon audit jwks > jwks.json` saves them")
	}
	if tenant == "me" || tenant == "default" { // only a gateway knows who these are
		tenant = ""
	}
	verdicts, err := client.VerifyAuditExport(f, tenant, check)
	if err != nil {
		return nil, fmt.Errorf("verify %s: %w", path, err)
	}
	return verdicts, nil
}

// Broken returns the failures among verdicts as one error.
func Broken(verdicts []client.AuditVerdict) error {
	var broken []error
	next := "check that the keys are the gateway's and up to date (after a new key, run `tenon audit jwks` again); an export of one log needs --log LOG"
	for _, v := range verdicts {
		if v.Err != nil {
			broken = append(broken, fmt.Errorf("%s log: %w", v.Log, v.Err))
		}
		if errors.As(v.Err, new(*client.BadRowError)) {
			next = "do not rely on that log; keep an export of it, and tell the operator"
		}
	}
	if broken == nil {
		return nil
	}
	return hint.With(errors.Join(broken...), "%s", next)
}
