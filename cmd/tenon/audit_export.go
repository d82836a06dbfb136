package main

import (
	"context"
	"errors"

	"github.com/spf13/cobra"

	"github.com/tenon-gateway/tenon/cmd/tenon/internal/auditlog"
	"github.com/tenon-gateway/tenon/cmd/tenon/internal/connect"
	"github.com/tenon-gateway/tenon/sdk/client"
)

func (a *app) auditExportCommand() *cobra.Command {
	var out string
	cmd := &cobra.Command{
		Use:       "export [LOG]",
		Short:     "Write one log or all, with signed checkpoints, to a file that verifies offline",
		Args:      between(0, 1),
		ValidArgs: client.AuditLogs(),
		RunE: func(cmd *cobra.Command, args []string) error {
			gateway, err := a.connect(cmd)
			if err != nil {
				return err
			}
			ctx, stop := interruptible(cmd)
			defer stop()
			verdicts, err := auditlog.Export(ctx, gateway.Client, argument(args, 0, ""), out, a.out)
			if err != nil {
				return err
			}
			if err := auditlog.Broken(verdicts); err != nil {
				a.log.line("The export is written, but does not verify.")
				return err
			}
			var rows int64
			for _, v := range verdicts {
				rows += v.Head.Rows
			}
			a.log.line("Exported %s. Checking them offline takes the gateway's keys, which `tenon audit jwks` prints.", plural(rows, "row"))
			return nil
		},
	}
	cmd.Flags().StringVar(&out, "out", "", "`FILE` to write or replace (default standard output)")
	return a.clientFlags(cmd)
}

func (a *app) auditJWKSCommand() *cobra.Command {
	return a.clientFlags(&cobra.Command{
		Use:   "jwks",
		Short: "Print the gateway's public keys, to keep for `audit verify --jwks`",
		Args:  between(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			gateway, err := a.connect(cmd)
			if err != nil {
				return err
			}
			jwks, err := gateway.JWKS(cmd.Context())
			if err != nil {
				return err
			}
			return a.out.json(jwks)
		},
	})
}

func (a *app) auditHistoryCommand() *cobra.Command {
	var out string
	cmd := &cobra.Command{Use: "history --out DIR", Short: "Write the logs that were imported from earlier gateways", Args: between(0, 0)}
	cmd.RunE = a.transferring(func(ctx context.Context, g *connect.Gateway, _ []string) error {
		if out == "" {
			return errors.New("--out is missing: name a new folder")
		}
		files, err := auditlog.SaveHistory(ctx, g.Client, out)
		if err != nil {
			return err
		}
		for _, name := range files {
			a.out.line("%s", name)
		}
		a.log.line("Wrote the logs of %s. Check each with `tenon audit verify FILE --jwks KEYS`.", plural(int64(len(files)), "earlier gateway"))
		return nil
	})
	cmd.Flags().StringVar(&out, "out", "", "`DIR` to make and write in")
	return a.clientFlags(cmd)
}
