package main

import (
	"fmt"
	"net/url"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/tenon-gateway/tenon/cmd/tenon/internal/pipe"
	"github.com/tenon-gateway/tenon/internal/fault"
)

func (a *app) socketCommand() *cobra.Command {
	var until pipe.Until
	cmd := &cobra.Command{
		Use:   "socket NODE [NAME=VALUE]…",
		Short: "Talk to a plugin over a node's WebSocket",
		Long: "Send each line of standard input as a message, and print each message as a line.\n\n" +
			"The plugin's open event gets the pairs. plugin=NAME chooses among several plugins that take sockets.",
		Example: "  tenon socket lobby name=ada",
		Args:    between(1, 100),
		RunE: func(cmd *cobra.Command, args []string) error {
			if until.Silence < 0 {
				return fmt.Errorf("--wait %s is negative", until.Silence)
			}
			params := url.Values{}
			for _, pair := range args[1:] {
				name, value, found := strings.Cut(pair, "=")
				if !found || name == "" {
					return fmt.Errorf("%.80q is not NAME=VALUE; messages come from standard input", pair)
				}
				params.Set(name, value)
			}
			gateway, err := a.connect(cmd)
			if err != nil {
				return err
			}
			ctx, stop := interruptible(cmd)
			defer stop()
			socket, err := gateway.Dial(ctx, args[0], params)
			if err != nil {
				return err
			}
			defer func() { _ = socket.Close() }()
			err = pipe.Run(ctx, socket, cmd.InOrStdin(), until, func(line string) bool {
				a.out.line("%s", line)
				return a.out.err == nil
			})
			if pipe.IsGoodbye(err) {
				a.log.line("%v", err)
				return nil
			}
			return err
		},
		Annotations: hints{
			fault.NotFound:   "deploy a plugin that has the capability sockets",
			fault.BadRequest: "to choose a plugin, add the argument plugin=NAME",
		}.notes(),
	}
	cmd.Flags().DurationVar(&until.Silence, "wait", time.Second, "once the input has ended, leave after this much silence; 0 stays")
	cmd.Flags().UintVar(&until.Messages, "count", 0, "leave after `N` messages; 0 is no limit")
	return a.clientFlags(cmd)
}
