package main

import (
	"context"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/tenon-gateway/tenon/cmd/tenon/internal/connect"
	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/sdk/client"
)

func (a *app) nodeCommand() *cobra.Command {
	cmd := group("node", "Look into nodes",
		a.jsonFlag(a.clientFlags(&cobra.Command{
			Use: "list [PREFIX]", Short: "List the nodes that store something or are devices", Args: between(0, 1),
			RunE: a.online(func(ctx context.Context, g *connect.Gateway, args []string) error {
				return printList(a, g.Nodes(ctx, argument(args, 0, "")), []string{"NODE"}, func(n client.NodeEntry) []string { return []string{n.Node} })
			}),
		})),
		a.jsonFlag(a.clientFlags(&cobra.Command{
			Use: "show NODE", Short: "Show a node's plugins, alarms, sockets and device", Args: between(1, 1), RunE: a.online(a.showNode),
		})),
		a.nodeStateCommand())
	cmd.Annotations = hints{fault.NotFound: "`tenon node show NODE` has its plugins, and `tenon node state NODE PLUGIN` their keys"}.notes()
	return cmd
}

func (a *app) showNode(ctx context.Context, g *connect.Gateway, args []string) error {
	node, err := g.Node(ctx, args[0])
	if err != nil {
		return err
	}
	if a.json {
		return a.out.json(node)
	}
	rows := [][]string{{"Node", node.Node}, {"Sockets", strconv.Itoa(node.Sockets)}}
	if d := node.Device; d != nil {
		rows = append(rows, []string{"Device", d.Name + " (" + deviceStatus(*d) + ")"})
	}
	for _, p := range node.Plugins {
		if p.AlarmMS != 0 {
			p.Name += ", with an alarm at " + timestamp(p.AlarmMS/1000)
		}
		rows = append(rows, []string{"Plugin", p.Name})
	}
	a.out.table(rows...)
	return nil
}

func (a *app) nodeStateCommand() *cobra.Command {
	var prefix string
	cmd := &cobra.Command{
		Use: "state NODE PLUGIN [KEY]", Short: "List the keys of a plugin's state in a node, or print one's value", Args: between(2, 3),
		RunE: a.online(func(ctx context.Context, g *connect.Gateway, args []string) error {
			if len(args) == 3 {
				return a.printValue(g.GetState(ctx, args[0], args[1], args[2]))
			}
			return a.printEntries(g.ListState(ctx, args[0], args[1], prefix))
		}),
	}
	cmd.Flags().StringVar(&prefix, "prefix", "", "list only the keys that start with `TEXT`")
	return a.jsonFlag(a.clientFlags(cmd))
}
