package main

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/tenon-gateway/tenon/cmd/tenon/internal/connect"
	"github.com/tenon-gateway/tenon/cmd/tenon/internal/hint"
	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/sdk/client"
)

func (a *app) operatorCommand() *cobra.Command {
	cmd := group("operator", "Manage the tenants of a gateway on this machine",
		a.operatorTenantsCommand(), a.operatorShowCommand(),
		a.operatorAction("suspend", "Stop a tenant and all below it; their data is kept", (*client.Operator).Suspend),
		a.operatorAction("resume", "Lift a tenant's suspension", (*client.Operator).Resume),
		a.operatorAction("restore", "Undo a delete within the grace period", (*client.Operator).Restore),
		a.operatorUnpinCommand(), a.operatorDeleteCommand(), a.operatorLimitCommand(),
		a.operatorKeysCommand(), a.operatorRotateCommand(), a.operatorRetireCommand())
	const seeTenants = "`tenon operator tenants` shows each tenant's ID, parent and status"
	cmd.Annotations = hints{fault.NotFound: seeTenants, fault.Conflict: seeTenants, fault.TenantInactive: seeTenants}.notes()
	return cmd
}

// operate makes cmd run against the socket in --data.
func (a *app) operate(cmd *cobra.Command, run func(context.Context, *client.Operator, []string) error) *cobra.Command {
	var (
		data    string
		timeout time.Duration
	)
	cmd.Flags().StringVar(&data, "data", "", dataUsage)
	cmd.Flags().DurationVar(&timeout, "timeout", 5*time.Minute, "time allowed; 0 is no limit")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		return connect.Operate(cmd.Context(), data, timeout, func(ctx context.Context, op *client.Operator) error { return run(ctx, op, args) })
	}
	return cmd
}

func (a *app) operatorTenantsCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "tenants", Short: "List every tenant", Args: between(0, 0)}
	return a.operate(a.jsonFlag(cmd), func(ctx context.Context, op *client.Operator, _ []string) error {
		tenants, err := collect(op.Tenants(ctx))
		if err != nil {
			return err
		}
		if a.json {
			return a.out.json(tenants)
		}
		rows := [][]string{{"TENANT ID", "STATUS", "PARENT", "LIMITS", "DID"}}
		for _, t := range tenants {
			rows = append(rows, []string{t.ID, t.Status, cmp.Or(t.ParentID, "-"), cmp.Or(limitList(t.Limits), "-"), t.DID})
		}
		a.out.table(rows...)
		return nil
	})
}

func limitList(limits map[string]string) string {
	var words []string
	for _, name := range slices.Sorted(maps.Keys(limits)) {
		words = append(words, name+"="+limits[name])
	}
	return strings.Join(words, " ")
}

func parseLimits(args []string, seeHelp string) (map[string]string, error) {
	changes := make(map[string]string)
	for _, arg := range args {
		name, value, ok := strings.Cut(arg, "=")
		if !ok {
			return nil, hint.With(fmt.Errorf("%.80q is not NAME=VALUE", arg), "%s", seeHelp)
		}
		changes[name] = value
	}
	return changes, nil
}

func (a *app) operatorShowCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "show TENANT_ID", Short: "Print a tenant's record, limits and usage", Args: between(1, 1)}
	return a.operate(a.jsonFlag(cmd), func(ctx context.Context, op *client.Operator, args []string) error {
		t, err := op.Tenant(ctx, args[0])
		if err != nil {
			return err
		}
		if a.json {
			return a.out.json(t)
		}
		rows := append(tenantRows(t.Tenant), []string{"Limits", cmp.Or(limitList(t.Limits), "the gateway's")})
		if t.Usage != nil {
			rows = append(rows, usageRows(*t.Usage)...)
		}
		a.out.table(rows...)
		return nil
	})
}

// operatorAction prints the status that results, since a suspension higher up may still hold.
func (a *app) operatorAction(verb, short string, act func(*client.Operator, context.Context, string) error) *cobra.Command {
	cmd := &cobra.Command{Use: verb + " TENANT_ID", Short: short, Args: between(1, 1)}
	return a.operate(cmd, func(ctx context.Context, op *client.Operator, args []string) error {
		if err := act(op, ctx, args[0]); err != nil {
			return err
		}
		t, err := op.Tenant(ctx, args[0])
		if err != nil {
			return err
		}
		a.out.line("%s is %s", t.ID, t.Status)
		return nil
	})
}

func (a *app) operatorUnpinCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "unpin TENANT_ID", Short: "Let a tenant that lost its log-in key log in with its DID alone", Args: between(1, 1)}
	return a.operate(cmd, func(ctx context.Context, op *client.Operator, args []string) error {
		if err := op.Unpin(ctx, args[0]); err != nil {
			return err
		}
		a.out.line("Unpinned the log-in key of %s", args[0])
		a.log.line("Its DID alone logs in until the tenant runs `tenon trust login-key`.")
		return nil
	})
}

func (a *app) operatorDeleteCommand() *cobra.Command {
	var yes bool
	cmd := &cobra.Command{Use: "delete TENANT_ID --yes", Short: "Delete a tenant and, after the grace period, all its data", Args: between(1, 1)}
	cmd.Flags().BoolVar(&yes, "yes", false, "go ahead")
	return a.operate(cmd, func(ctx context.Context, op *client.Operator, args []string) error {
		t, err := op.Tenant(ctx, args[0])
		if err != nil {
			return err
		}
		if !yes {
			return hint.With(fmt.Errorf("this would delete tenant %s (%s), with all its data", t.ID, t.DID), "add --yes to go ahead")
		}
		if err := op.Delete(ctx, t.ID); err != nil {
			return err
		}
		a.out.line("Deleted %s", t.ID)
		a.log.line("`tenon operator restore` undoes this until the grace period ends.")
		return nil
	})
}

func (a *app) operatorLimitCommand() *cobra.Command {
	const seeHelp = "`tenon operator limit --help` lists the limits"
	cmd := &cobra.Command{
		Use:   "limit TENANT_ID NAME=VALUE...",
		Short: "Give a tenant limits of its own",
		Long: "Give a tenant limits of its own, which cover its descendants too. NAME= returns one to the\ngateway's value.\n\n" +
			"Any tenant takes rate-limit, node-rate-limit, max-storage, max-plugins and max-descendants.\n" +
			"A root also takes max-tenant-memory, max-queued, max-invocation-log, max-admin-log,\nmax-safety-log and max-runtime-token-log.",
		Example:     "  tenon operator limit TENANT_ID rate-limit=50 max-storage=1GiB max-plugins=",
		Args:        between(2, 32),
		Annotations: hints{fault.BadRequest: seeHelp}.notes(),
	}
	return a.operate(cmd, func(ctx context.Context, op *client.Operator, args []string) error {
		changes, err := parseLimits(args[1:], seeHelp)
		if err != nil {
			return err
		}
		if err := op.SetLimits(ctx, args[0], changes); err != nil {
			return err
		}
		t, err := op.Tenant(ctx, args[0])
		if err != nil {
			return err
		}
		a.out.line("%s has %s", t.ID, cmp.Or(limitList(t.Limits), "the gateway's limits"))
		return nil
	})
}
