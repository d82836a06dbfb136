package main

import (
	"os"

	"github.com/spf13/cobra"

	"github.com/tenon-gateway/tenon/cmd/tenon/internal/connect"
	"github.com/tenon-gateway/tenon/cmd/tenon/internal/demo"
)

func (a *app) demoCommand() *cobra.Command {
	var (
		listen string
		exit   bool
	)
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "See it all work, on a gateway that leaves nothing behind",
		Args:  between(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			ctx, stop := interruptibleOrHungUp(cmd)
			defer stop()

			addresses := []string{connect.DefaultAddress, "127.0.0.1:0"}
			if listen != "" {
				addresses = []string{listen}
			}
			return demo.Run(ctx, demo.Config{
				Addresses: addresses, Exit: exit, Out: a.out, Program: demo.Program(os.Args[0]),
				Logger: warnings(),
			})
		},
	}
	cmd.Flags().StringVar(&listen, "listen", "", "`HOST:PORT` to listen on (default "+connect.DefaultAddress+", or a free port if that is busy)")
	cmd.Flags().BoolVar(&exit, "exit", false, "stop at the end instead of serving on")
	return cmd
}
