package main

import (
	"context"
	"io"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/tenon-gateway/tenon/cmd/tenon/internal/connect"
	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/sdk/client"
)

func (a *app) tenantExportCommand() *cobra.Command {
	var (
		out     string
		options client.ExportOptions
	)
	cmd := &cobra.Command{Use: "export --out FILE", Short: "Write the tenant's data to a file that another gateway can import", Args: between(0, 0)}
	cmd.RunE = a.transferring(func(_ context.Context, g *connect.Gateway, _ []string) error {
		ctx, stop := interruptibleOrHungUp(cmd)
		defer stop()
		return a.writeArchive(out, "Secrets and trust roots are not in it.", func(w io.Writer) error { return g.Export(ctx, w, options) })
	})
	cmd.Flags().StringVar(&out, "out", "", archiveOutUsage)
	cmd.Flags().BoolVar(&options.WithoutAudit, "without-audit", false, "leave the audit logs out")
	return a.clientFlags(cmd)
}

func (a *app) tenantImportCommand() *cobra.Command {
	var in string
	cmd := &cobra.Command{
		Use: "import --in FILE", Short: "Fill a tenant that has no data from its export", Args: between(0, 0),
		Annotations: hints{fault.UntrustedRelease: "a file brings no trust roots: `tenon trust add` the key that signed, then import again"}.notes(),
	}
	cmd.RunE = a.transferring(func(ctx context.Context, g *connect.Gateway, _ []string) error {
		var n client.Imported
		err := a.readArchive(in, func(r io.Reader) (err error) {
			n, err = g.Import(ctx, r)
			return err
		})
		if err != nil {
			return err
		}
		if a.json {
			return a.out.json(n)
		}
		row := func(name string, count int64) []string { return []string{name, strconv.FormatInt(count, 10)} }
		a.out.table(row("Plugins", n.Plugins), row("KV keys", n.KVKeys), row("State keys", n.StateKeys), row("Objects", n.Objects),
			row("Alarms", n.Alarms), row("Shadows", n.Shadows), row("Devices", n.Devices), row("Audit histories", n.Histories))
		return nil
	})
	cmd.Flags().StringVar(&in, "in", "", archiveInUsage)
	return a.jsonFlag(a.clientFlags(cmd))
}
