package main

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/tenon-gateway/tenon/cmd/tenon/internal/auditlog"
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
				if check.JWKS, err = auditlog.ReadJWKS(jwks); err != nil {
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
				verdicts, err = auditlog.VerifyExport(args[0], a.options.TenantID, check)
			}
			if err != nil {
				return err
			}
			if err := a.printVerdicts(verdicts); err != nil {
				return err
			}
			a.printTrust(verdicts, jwks, since)
			return auditlog.Broken(verdicts)
		},
	}
	cmd.Flags().StringVar(&jwks, "jwks", "", "trust only the gateway's public keys in `FILE`")
	cmd.Flags().StringVar(&since, "since", "", "require that the logs continue the earlier export in `FILE`")
	cmd.Flags().StringVar(&check.Log, "log", "", "require only this `LOG` of an export (default all)")
	return a.jsonFlag(a.clientFlags(cmd))
}

func (a *app) verifyOnline(cmd *cobra.Command, check client.AuditCheck) ([]client.AuditVerdict, error) {
	gateway, err := a.connect(cmd)
	if err != nil {
		return nil, err
	}
	return gateway.CheckAudit(cmd.Context(), check)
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
		return fmt.Sprintf("%s after %d expired or trimmed, head %s%s", plural(h.Rows, "row"), h.Expired, h.Hash, signed)
	case h.Rows == 0:
		return "empty" + signed
	}
	return plural(h.Rows, "row") + ", head " + h.Hash + signed
}

// printTrust says what the good verdicts rest on.
func (a *app) printTrust(verdicts []client.AuditVerdict, jwks, since string) {
	keys, retired, tenant := map[string]string{}, map[string]int64{}, ""
	for _, v := range verdicts {
		maps.Copy(keys, v.Head.Keys)
		maps.Copy(retired, v.Head.Retired)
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
		if at := retired[kid]; at != 0 {
			a.log.line("    It was retired at %s. If it was stolen, rely only on an export that you saved before the theft.", timestamp(at))
		}
	}
}
