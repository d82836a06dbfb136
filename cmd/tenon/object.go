package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/tenon-gateway/tenon/cmd/tenon/internal/connect"
	"github.com/tenon-gateway/tenon/cmd/tenon/internal/envflag"
	"github.com/tenon-gateway/tenon/cmd/tenon/internal/hint"
	"github.com/tenon-gateway/tenon/cmd/tenon/internal/transfer"
	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/sdk/client"
)

// maxShown bounds an object that is printed on a terminal.
const maxShown = 1 << 20

func (a *app) objectCommand() *cobra.Command {
	cmd := group("object", "Store and fetch large values",
		a.clientFlags(&cobra.Command{
			Use: "get KEY [FILE]", Short: "Download an object to FILE, or to standard output", Args: between(1, 2), RunE: a.transferring(a.getObject),
		}),
		a.clientFlags(&cobra.Command{
			Use: "put KEY FILE", Short: "Upload FILE, or standard input for -", Args: between(2, 2), RunE: a.transferring(a.putObject),
		}),
		a.clientFlags(&cobra.Command{
			Use: "delete KEY", Short: "Delete an object, if it is there", Args: between(1, 1),
			RunE: a.online(func(ctx context.Context, g *connect.Gateway, args []string) error {
				return a.confirm(g.DeleteObject(ctx, args[0]), "Deleted %s", args[0])
			}),
		}),
		a.jsonFlag(a.clientFlags(&cobra.Command{
			Use: "list [PREFIX]", Short: "List objects", Args: between(0, 1),
			RunE: a.online(func(ctx context.Context, g *connect.Gateway, args []string) error {
				return printList(a, g.ListObjects(ctx, argument(args, 0, "")), []string{"KEY", "BYTES", "MODIFIED"}, func(o client.Object) []string {
					return []string{o.Key, strconv.FormatInt(o.Size, 10), timestamp(o.ModifiedAt)}
				})
			}),
		})))
	cmd.Annotations = hints{fault.NotFound: "`tenon object list` shows the keys"}.notes()
	return cmd
}

// transferring is online for a command that may take any time, unless it is given a --timeout.
func (a *app) transferring(run func(context.Context, *connect.Gateway, []string) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		if !cmd.Flags().Changed("timeout") && os.Getenv(envflag.Name("timeout")) == "" {
			a.options.Timeout = 0
		}
		if argument(args, 1, "-") != "-" && cmd.Name() == "get" { // there is a partial file to remove
			ctx, stop := interruptibleOrHungUp(cmd)
			defer stop()
			cmd.SetContext(ctx)
		}
		return a.online(run)(cmd, args)
	}
}

func (a *app) getObject(ctx context.Context, g *connect.Gateway, args []string) error {
	body, size, err := g.OpenObject(ctx, args[0])
	if err != nil {
		return err
	}
	defer func() { _ = body.Close() }()
	path := argument(args, 1, "-")
	if path == "-" && a.out.isTerminal() {
		value, err := io.ReadAll(io.LimitReader(body, maxShown+1))
		if len(value) > maxShown {
			return hint.With(fmt.Errorf("%s is over %d MiB, too much for a terminal", args[0], maxShown>>20), "name a FILE to write it to")
		}
		return a.printValue(value, err)
	}
	meter := a.meter(body, "Downloading", size)
	if path == "-" {
		_, err = io.Copy(a.out, meter)
	} else {
		err = transfer.Save(path, meter)
	}
	n := meter.Stop()
	if errors.Is(err, io.ErrUnexpectedEOF) {
		return hint.With(fmt.Errorf("download %s: it broke off after %s", args[0], plural(n, "byte")),
			"try again; if it breaks off at the same place, the object may be damaged, which the operator's `tenon verify` shows")
	} else if err != nil {
		return fmt.Errorf("download %s: %w", args[0], err)
	}
	if path != "-" {
		a.log.line("Wrote %s (%s)", path, plural(n, "byte"))
	}
	return nil
}

func (a *app) putObject(ctx context.Context, g *connect.Gateway, args []string) error {
	put := func(body io.Reader, size int64) error {
		meter := a.meter(body, "Uploading", size)
		err := g.PutObject(ctx, args[0], meter, size)
		return a.confirm(err, "Stored %s (%s)", args[0], plural(meter.Stop(), "byte"))
	}
	if args[1] == "-" {
		return put(os.Stdin, -1)
	}
	return transfer.Upload(args[1], a.options.Token == "", put)
}
