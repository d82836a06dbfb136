package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tenon-gateway/tenon/cmd/tenon/internal/hint"
	"github.com/tenon-gateway/tenon/internal/chain"
	"github.com/tenon-gateway/tenon/sdk/client"
)

func (a *app) auditVerifyCommand() *cobra.Command {
	var jwks, since string
	var check client.AuditCheck
	cmd := &cobra.Command{
		Use:   "verify [LOG | FILE]",
		Short: "Check logs against their signed checkpoints, online or in an export, and name the first bad row",
		Args:  between(0, 1),
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			if jwks != "" {
				if check.JWKS, err = readJWKS(jwks); err != nil {
					return err
				}
			}
			if since != "" {
				f, err := os.Open(since)
				if err != nil {
					return err
				}
				defer func() { _ = f.Close() }()
				check.Since = f
			}
			var verdicts []client.AuditVerdict
			if len(args) == 0 || slices.Contains(client.AuditLogs(), args[0]) {
				check.Log = argument(args, 0, check.Log)
				verdicts, err = a.verifyOnline(cmd, check)
			} else {
				verdicts, err = a.verifyExport(args[0], check)
			}
			if err != nil {
				return err
			}
			if err := a.printVerdicts(verdicts); err != nil {
				return err
			}
			a.printTrust(verdicts, jwks, since)
			return brokenLogs(verdicts)
		},
	}
	cmd.Flags().StringVar(&jwks, "jwks", "", "trust only the gateway's public keys in `FILE`")
	cmd.Flags().StringVar(&since, "since", "", "require that the logs continue the earlier export in `FILE`")
	cmd.Flags().StringVar(&check.Log, "log", "", "require only this `LOG` of an export (default all)")
	return a.jsonFlag(a.clientFlags(cmd))
}

func readJWKS(path string) ([]byte, error) {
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

func (a *app) verifyOnline(cmd *cobra.Command, check client.AuditCheck) ([]client.AuditVerdict, error) {
	gateway, err := a.connect(cmd)
	if err != nil {
		return nil, err
	}
	return gateway.CheckAudit(cmd.Context(), check)
}

func (a *app) verifyExport(path string, check client.AuditCheck) ([]client.AuditVerdict, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, hint.With(err, "name an export or a log; the logs are %s", strings.Join(client.AuditLogs(), ", "))
	}
	defer func() { _ = f.Close() }()
	if check.JWKS == nil {
		return nil, hint.With(errors.New("an export is checked with the gateway's public keys, which it cannot vouch for itself"),
			"pass --jwks FILE; `tenon audit jwks > jwks.json` saves them")
	}
	tenant := a.options.TenantID
	if tenant == "me" || tenant == "default" { // only a gateway knows who these are
		tenant = ""
	}
	verdicts, err := client.VerifyAuditExport(f, tenant, check)
	if err != nil {
		return nil, fmt.Errorf("verify %s: %w", path, err)
	}
	return verdicts, nil
}

// brokenLogs returns the failures among verdicts as one error.
func brokenLogs(verdicts []client.AuditVerdict) error {
	var broken []error
	next := "check that the keys are the gateway's and up to date; an export of one log needs --log LOG"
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

// verdict has either a head or an error.
type verdict struct {
	Log string `json:"log"`
	OK  bool   `json:"ok"`
	*client.AuditHead
	Error  string              `json:"error,omitempty"`
	BadRow *client.BadRowError `json:"bad_row,omitempty"`
}

func (a *app) printVerdicts(verdicts []client.AuditVerdict) error {
	var list []verdict
	var rows [][]string
	for _, v := range verdicts {
		if v.Err == nil {
			list = append(list, verdict{Log: v.Log, OK: true, AuditHead: &v.Head})
			rows = append(rows, []string{v.Log, "ok", describeHead(v.Head)})
			continue
		}
		where := v.Err.Error()
		bad, ok := errors.AsType[*client.BadRowError](v.Err)
		if ok {
			where = "at row " + strconv.FormatInt(bad.Seq, 10)
		}
		list = append(list, verdict{Log: v.Log, Error: v.Err.Error(), BadRow: bad})
		rows = append(rows, []string{v.Log, "BAD", where})
	}
	if a.json {
		return a.out.json(list)
	}
	a.out.table(rows...)
	return nil
}

func describeHead(h client.AuditHead) string {
	signed := ", signed " + timestamp(h.SignedAt)
	switch {
	case h.Expired > 0:
		return fmt.Sprintf("%s after %d expired, head %s%s", plural(h.Rows, "row"), h.Expired, h.Hash, signed)
	case h.Rows == 0:
		return "empty" + signed
	}
	return plural(h.Rows, "row") + ", head " + h.Hash + signed
}

// printTrust says what the good verdicts rest on.
func (a *app) printTrust(verdicts []client.AuditVerdict, jwks, since string) {
	keys, tenant := map[string]string{}, ""
	for _, v := range verdicts {
		maps.Copy(keys, v.Head.Keys)
		tenant = cmp.Or(tenant, v.Head.TenantID)
		if since != "" && v.Err == nil && !v.Head.Continues {
			a.log.line("The %s log was not compared with %s, which lacks it or has only rows that have expired.", v.Log, since)
		}
	}
	if tenant == "" {
		return
	}
	a.log.line("Tenant %s. Trusted, from %s:", tenant, cmp.Or(jwks, "the gateway itself (--jwks FILE uses saved keys)"))
	for _, kid := range slices.Sorted(maps.Keys(keys)) {
		a.log.line("  key %s, thumbprint %s", kid, keys[kid])
	}
}
