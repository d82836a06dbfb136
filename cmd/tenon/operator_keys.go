package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/sdk/client"
)

const newKeyFile = "a cluster's members must all be up to date, and a single gateway's key from --signing-key changes at start: `tenon serve --signing-key NEW --rotate-signing-key`"

func (a *app) operatorKeysCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "keys", Short: "List the keys that the gateway has signed with", Args: between(0, 0)}
	return a.operate(a.jsonFlag(cmd), func(ctx context.Context, op *client.Operator, _ []string) error {
		keys, err := op.Keys(ctx)
		if err != nil {
			return err
		}
		if a.json {
			return a.out.json(keys)
		}
		rows := [][]string{{"KID", "STATE", "THUMBPRINT"}}
		for _, k := range keys {
			if k.RetiredAt != 0 {
				k.State += " " + timestamp(k.RetiredAt)
			}
			rows = append(rows, []string{k.Kid, k.State, k.Thumbprint})
		}
		a.out.table(rows...)
		return nil
	})
}

func (a *app) operatorRotateCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "rotate-key", Short: "Sign with a new gateway key; what the old one signed stays valid", Args: between(0, 0),
		Annotations: hints{fault.Conflict: newKeyFile, fault.BadRequest: newKeyFile}.notes(),
	}
	return a.operate(cmd, func(ctx context.Context, op *client.Operator, _ []string) error {
		kid, err := op.RotateKey(ctx)
		if err != nil {
			return err
		}
		a.out.line("The gateway now signs with %s", kid)
		return nil
	})
}

func (a *app) operatorRetireCommand() *cobra.Command {
	var rotate bool
	cmd := &cobra.Command{
		Use: "retire-key KID", Short: "End for good every token that a gateway key has signed", Args: between(1, 1),
		Example: "  tenon operator retire-key gw-sig-1 --rotate",
		Annotations: hints{fault.NotFound: "`tenon operator keys` lists the keys",
			fault.Conflict: "--rotate has a new key take over; " + newKeyFile}.notes(),
	}
	cmd.Flags().BoolVar(&rotate, "rotate", false, "sign with a new key from the same moment")
	return a.operate(cmd, func(ctx context.Context, op *client.Operator, args []string) error {
		if err := op.RetireKey(ctx, args[0], rotate); err != nil {
			return err
		}
		a.out.line("Retired %s", args[0])
		a.log.line("Its tokens and invites are refused. Tenants and devices log in again; minted tokens must be replaced.")
		return nil
	})
}
