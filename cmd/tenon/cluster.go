package main

import (
	"cmp"
	"context"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tenon-gateway/tenon/cmd/tenon/internal/hint"
	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/sdk/client"
)

func (a *app) clusterCommand() *cobra.Command {
	status := &cobra.Command{Use: "status", Short: "Show the members, shards and lag, as the member on this machine sees them", Args: between(0, 0)}
	status.Annotations = hints{fault.Conflict: "a member of a cluster is started with --cluster-listen or --nats-url; --data chooses the gateway to ask"}.notes()
	return group("cluster", "Look at a cluster of gateways, or remove a member", a.operate(a.jsonFlag(status), a.printCluster), a.clusterRemoveCommand())
}

func (a *app) clusterRemoveCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "remove MEMBER", Short: "Move a member's replicas to the others, and take it out of the cluster", Args: between(1, 1)}
	cmd.Annotations = hints{
		fault.NotFound: "`tenon cluster status` shows the members' names",
		fault.Conflict: "`tenon cluster status` shows the members' states; --data chooses the gateway to ask",
	}.notes()
	a.operate(cmd, func(ctx context.Context, op *client.Operator, args []string) error {
		var shown client.Removal
		err := op.RemoveMember(ctx, args[0], func(r client.Removal) {
			if r != shown && !r.Done {
				a.log.line("%s (%d replicas left, %s to copy)", r.Step, r.Replicas, byteCount(int64(r.MissingBytes)))
			}
			shown = r
		})
		if err != nil && ctx.Err() != nil {
			return hint.With(ctx.Err(), "the removal is not finished: run the command again")
		}
		if err == nil {
			a.out.line("Removed %s. Stop it if it is running, and take it out of the others' --cluster-peers.", args[0])
		}
		return err
	})
	timeout := cmd.Flags().Lookup("timeout") // copying takes as long as the data is large
	timeout.DefValue, _ = "0s", timeout.Value.Set("0s")
	return cmd
}

func (a *app) printCluster(ctx context.Context, op *client.Operator, _ []string) error {
	status, err := op.Cluster(ctx)
	if err != nil {
		return err
	}
	if a.json {
		return a.out.json(status)
	}
	rows := [][]string{{"MEMBER", "STATE", "SHARDS", "LAG", "URL", "REPLICAS", "WAITING FOR"}}
	for _, m := range status.Nodes {
		if m.Name == status.Node {
			m.Name += " (this)"
		}
		rows = append(rows, []string{m.Name, m.State, fmt.Sprint(m.Shards), fmt.Sprint(m.Lag), cmp.Or(m.URL, "-"), replicaProgress(m), someOf(m.WaitingFor)})
	}
	a.out.table(rows...)
	a.out.line("")
	rows = [][]string{{"SHARD", "OWNER", "EPOCH", "SEQ", "LAG", "PROBLEM"}}
	for _, s := range status.Shards {
		rows = append(rows, []string{s.Shard, cmp.Or(s.Owner, "-"), fmt.Sprint(s.Epoch), fmt.Sprint(s.Seq), fmt.Sprint(s.Lag), cmp.Or(s.Problem, "-")})
	}
	a.out.table(rows...)
	if status.Problem != "" {
		a.log.line("Not serving: %s.", status.Problem)
	}
	return nil
}

func replicaProgress(m client.ClusterNode) string {
	held, due := byteCount(int64(m.ReplicaBytes)), byteCount(int64(m.ReplicaBytesDue))
	switch {
	case m.ReplicaBytesDue == 0:
		return "-"
	case m.State == "joining":
		return held + " of " + due
	}
	return held
}

// someOf keeps a list to a table's width.
func someOf(list string) string {
	const shown = 2
	if names := strings.Split(list, ", "); len(names) > shown {
		return fmt.Sprintf("%s and %d more", strings.Join(names[:shown], ", "), len(names)-shown)
	}
	return cmp.Or(list, "-")
}
