package main

import (
	"context"
	"errors"
	"iter"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/tenon-gateway/tenon/cmd/tenon/internal/connect"
	"github.com/tenon-gateway/tenon/cmd/tenon/internal/hint"
	"github.com/tenon-gateway/tenon/cmd/tenon/internal/source"
	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/sdk/client"
)

func (a *app) kvCommand() *cobra.Command {
	cmd := group("kv", "Read and write the values that the tenant's nodes share",
		a.clientFlags(&cobra.Command{
			Use: "get KEY", Short: "Print a value", Args: between(1, 1),
			RunE: a.online(func(ctx context.Context, g *connect.Gateway, args []string) error {
				return a.printValue(g.GetKV(ctx, args[0]))
			}),
		}),
		a.kvPutCommand(),
		a.clientFlags(&cobra.Command{
			Use: "delete KEY", Short: "Delete a value, if it is there", Args: between(1, 1),
			RunE: a.online(func(ctx context.Context, g *connect.Gateway, args []string) error {
				return a.confirm(g.DeleteKV(ctx, args[0]), "Deleted %s", args[0])
			}),
		}),
		a.jsonFlag(a.clientFlags(&cobra.Command{
			Use: "list [PREFIX]", Short: "List keys", Args: between(0, 1),
			RunE: a.online(func(ctx context.Context, g *connect.Gateway, args []string) error {
				return a.printEntries(g.ListKV(ctx, argument(args, 0, "")))
			}),
		})),
		a.kvClearCommand())
	cmd.Annotations = hints{
		fault.NotFound: "`tenon kv list` shows the keys",
		fault.TooLarge: "`tenon object put` stores larger values",
	}.notes()
	return cmd
}

func (a *app) kvPutCommand() *cobra.Command {
	var ttl time.Duration
	cmd := &cobra.Command{
		Use:   "put KEY VALUE",
		Short: "Set a value: the argument, @FILE, or - for standard input",
		Args:  between(2, 2),
	}
	cmd.RunE = a.online(func(ctx context.Context, g *connect.Gateway, args []string) error {
		value, err := source.Bytes(args[1], cmd.InOrStdin())
		if err != nil {
			return err
		}
		return a.confirm(g.PutKV(ctx, args[0], value, ttl), "Set %s (%s)", args[0], plural(int64(len(value)), "byte"))
	})
	cmd.Flags().DurationVar(&ttl, "ttl", 0, "how long to keep the value (default: for ever)")
	return a.clientFlags(cmd)
}

func (a *app) kvClearCommand() *cobra.Command {
	var yes bool
	cmd := &cobra.Command{
		Use: "clear", Short: "Delete every value", Args: between(0, 0),
		RunE: a.online(func(ctx context.Context, g *connect.Gateway, _ []string) error {
			if !yes {
				return hint.With(errors.New("this deletes every value in the tenant's KV, for good"), "add --yes to go ahead")
			}
			return a.confirm(g.ClearKV(ctx), "Cleared the KV")
		}),
	}
	cmd.Flags().BoolVar(&yes, "yes", false, "go ahead")
	return a.clientFlags(cmd)
}

func (a *app) printEntries(list iter.Seq2[client.Entry, error]) error {
	return printList(a, list, []string{"KEY", "BYTES", "EXPIRES"}, func(e client.Entry) []string {
		expires := "never"
		if e.ExpiresAt != 0 {
			expires = timestamp(e.ExpiresAt)
		}
		return []string{e.Key, strconv.FormatInt(e.Size, 10), expires}
	})
}
