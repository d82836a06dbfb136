package main

import (
	"context"
	"fmt"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/tenon-gateway/tenon/cmd/tenon/internal/connect"
	"github.com/tenon-gateway/tenon/cmd/tenon/internal/hint"
	"github.com/tenon-gateway/tenon/cmd/tenon/internal/source"
	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/sdk/client"
)

func (a *app) shadowCommand() *cobra.Command {
	cmd := group("shadow", "Read and change what a node should be, and what it reports",
		a.jsonFlag(a.clientFlags(&cobra.Command{
			Use: "get NODE", Short: "Print a node's shadow", Args: between(1, 1),
			RunE: a.online(func(ctx context.Context, g *connect.Gateway, args []string) error {
				return a.printShadow(g.Shadow(ctx, args[0]))
			}),
		})),
		a.shadowPatchCommand(),
		a.jsonFlag(a.clientFlags(&cobra.Command{
			Use: "history NODE", Short: "List the recent versions of a node's shadow", Args: between(1, 1),
			RunE: a.online(a.printShadowHistory),
		})))
	cmd.Annotations = hints{fault.Conflict: "someone else changed it: read it again with `tenon shadow get`"}.notes()
	return cmd
}

func (a *app) shadowPatchCommand() *cobra.Command {
	var version int64
	cmd := &cobra.Command{
		Use:   "patch NODE JSON",
		Short: "Merge a patch into a node's shadow",
		Long: "Merge a patch into a node's shadow, and print the result.\n\n" +
			"The patch is JSON, @FILE, or - for standard input. It has desired, reported or both. null removes a member.",
		Example: `  tenon shadow patch kitchen '{"desired": {"target": 21}}'`,
		Args:    between(2, 2),
		RunE: func(cmd *cobra.Command, args []string) error {
			if version < client.AnyVersion {
				return fmt.Errorf("--if-version %d is not a version", version)
			}
			patch, err := source.Input(args[1], cmd.InOrStdin())
			if err != nil {
				return hint.With(err, `give JSON in single quotes, as in '{"desired": {"on": true}}', or @FILE, or - for standard input`)
			}
			gateway, err := a.connect(cmd)
			if err != nil {
				return err
			}
			return a.printShadow(gateway.PatchShadow(cmd.Context(), args[0], patch, version))
		},
	}
	cmd.Flags().Int64Var(&version, "if-version", client.AnyVersion, "fail unless the shadow is at this `VERSION`; -1 is any")
	return a.jsonFlag(a.clientFlags(cmd))
}

func (a *app) printShadow(s client.Shadow, err error) error {
	if err != nil {
		return err
	}
	if a.json {
		return a.out.json(s)
	}
	a.out.table([]string{"Version", strconv.FormatInt(s.Version, 10)}, []string{"Desired", string(s.Desired)}, []string{"Reported", string(s.Reported)})
	return nil
}

func (a *app) printShadowHistory(ctx context.Context, g *connect.Gateway, args []string) error {
	history, err := g.ShadowHistory(ctx, args[0])
	if err != nil {
		return err
	}
	if a.json {
		return a.out.json(history)
	}
	rows := [][]string{{"VERSION", "UPDATED", "DESIRED", "REPORTED"}}
	for _, s := range history {
		rows = append(rows, []string{strconv.FormatInt(s.Version, 10), timestamp(s.UpdatedAt), string(s.Desired), string(s.Reported)})
	}
	a.out.table(rows...)
	return nil
}
