package main

import (
	"context"
	"errors"
	"fmt"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/tenon-gateway/tenon/cmd/tenon/internal/connect"
	"github.com/tenon-gateway/tenon/cmd/tenon/internal/hint"
	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/sdk/client"
)

const selfManagedUsage = "keep ancestors from the data of this tenant and those below it"

func (a *app) tenantSetCommand() *cobra.Command {
	var settings client.Settings
	cmd := &cobra.Command{
		Use:         "set",
		Short:       "Change what the tenant's ancestors can reach, and which releases it accepts",
		Example:     "  tenon tenant set --self-managed\n  tenon tenant set --audit-visible-to-parent=false",
		Args:        between(0, 0),
		Annotations: hints{fault.ScopeDenied: "this needs the scope tenants:admin; --require-gateway-id=false needs --key, or a log-in from the last 5 minutes"}.notes(),
		RunE: a.online(func(ctx context.Context, gateway *connect.Gateway, _ []string) error {
			if settings == (client.Settings{}) {
				return hint.With(errors.New("there is nothing to set"),
					"give --self-managed, --audit-visible-to-parent or --require-gateway-id; add =false to turn one off")
			}
			tenant, err := gateway.UpdateTenant(ctx, settings)
			if err != nil {
				return err
			}
			return a.printTenant(tenant, gateway.URL)
		}),
	}
	optionalBool(cmd, &settings.SelfManaged, "self-managed", selfManagedUsage)
	optionalBool(cmd, &settings.AuditVisibleToParent, "audit-visible-to-parent", "let ancestors read the audit logs of a self-managed tenant")
	optionalBool(cmd, &settings.RequireGatewayID, "require-gateway-id", "refuse releases that do not name this gateway")
	return a.jsonFlag(a.clientFlags(cmd))
}

// optionalBool adds a switch that leaves *value nil unless it or its variable is given.
func optionalBool(cmd *cobra.Command, value **bool, name, usage string) {
	cmd.Flags().BoolFunc(name, usage, func(word string) error {
		on, err := strconv.ParseBool(word)
		if err != nil {
			return fmt.Errorf("%.80q is not true or false", word)
		}
		*value = &on
		return nil
	})
}

func (a *app) tenantDeleteCommand() *cobra.Command {
	var yes bool
	cmd := &cobra.Command{
		Use:   "delete [TENANT_ID] --yes",
		Short: "Delete the tenant, or a descendant and all below it; their data goes after a grace period",
		Args:  between(0, 1),
		Annotations: hints{fault.TenantDenied: seeDescendants,
			fault.Conflict: "children are deleted first, and `tenon tenant tree --barrier-mode none` shows them; the default tenant stays"}.notes(),
		RunE: a.online(func(ctx context.Context, gateway *connect.Gateway, args []string) error {
			if len(args) == 1 {
				return a.deleteDescendant(ctx, gateway, args[0], yes)
			}
			tenant, err := gateway.Tenant(ctx)
			if err != nil {
				return err
			}
			if !yes {
				return hint.With(fmt.Errorf("this would delete tenant %s at %s, with all its data", tenant.ID, gateway.URL), "add --yes to go ahead")
			}
			if err := gateway.DeleteTenant(ctx); err != nil {
				return err
			}
			a.out.line("Deleted %s", tenant.ID)
			a.log.line("The operator can restore it until the grace period ends.")
			return nil
		}),
	}
	cmd.Flags().BoolVar(&yes, "yes", false, "go ahead")
	return a.clientFlags(cmd)
}

func (a *app) printTenant(tenant client.Tenant, url string) error {
	if a.json {
		return a.out.json(tenant)
	}
	a.out.table(append(tenantRows(tenant), []string{"Gateway", url})...)
	return nil
}

func tenantRows(t client.Tenant) [][]string {
	rows := [][]string{{"Tenant ID", t.ID}, {"DID", t.DID}, {"Status", t.Status}}
	for _, row := range [][]string{{"Reserved", t.Reserved}, {"Parent", t.ParentID}, {"Log-in key", t.LoginKeyKid}} {
		if row[1] != "" {
			rows = append(rows, row)
		}
	}
	rows = append(rows,
		[]string{"Self-managed", yesNo(t.SelfManaged)},
		[]string{"Audit visible to parent", yesNo(t.AuditVisibleToParent)},
		[]string{"Created", timestamp(t.CreatedAt)})
	if t.GatewayID != "" {
		rows = append(rows, []string{"Gateway ID", t.GatewayID}, []string{"Releases must name it", yesNo(t.RequireGatewayID)})
	}
	if t.DeletedAt != 0 {
		rows = append(rows, []string{"Deleted", timestamp(t.DeletedAt)})
	}
	return rows
}

func yesNo(b bool) string {
	if b {
		return "yes"
	}
	return "no"
}
