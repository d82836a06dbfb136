package main

import (
	"errors"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/tenon-gateway/tenon/cmd/tenon/internal/backup"
	"github.com/tenon-gateway/tenon/cmd/tenon/internal/connect"
	"github.com/tenon-gateway/tenon/cmd/tenon/internal/transfer"
	"github.com/tenon-gateway/tenon/storage"
)

func (a *app) backupCommand() *cobra.Command {
	var data, out string
	cmd := &cobra.Command{
		Use: "backup --out FILE", Short: "Write a backup of a gateway on this machine, running or stopped", Args: between(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			dir, err := connect.DataDir(data)
			if err != nil {
				return err
			}
			ctx, stop := interruptibleOrHungUp(cmd)
			defer stop()
			return a.writeArchive(out, "It holds private keys and every tenant's data, except objects in S3.", func(w io.Writer) error { return backup.Write(ctx, dir, w) })
		},
	}
	cmd.Flags().StringVar(&data, "data", "", dataUsage)
	cmd.Flags().StringVar(&out, "out", "", archiveOutUsage)
	return cmd
}

func (a *app) restoreCommand() *cobra.Command {
	var data, in string
	cmd := &cobra.Command{
		Use: "restore --in FILE", Short: "Fill an empty data directory from a backup", Args: between(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			dir, err := connect.DataDir(data)
			if err != nil {
				return err
			}
			ctx, stop := interruptibleOrHungUp(cmd)
			defer stop()
			if err := a.readArchive(in, func(r io.Reader) error { return storage.Restore(ctx, dir, r) }); err != nil {
				return err
			}
			a.log.line("Restored %s. Serve it with the flags that the gateway had.", dir)
			return nil
		},
	}
	cmd.Flags().StringVar(&data, "data", "", dataUsage)
	cmd.Flags().StringVar(&in, "in", "", archiveInUsage)
	return cmd
}

const (
	archiveOutUsage = "`FILE` to write or replace, with mode 0600; - is standard output"
	archiveInUsage  = "`FILE` to read; - is standard input"
)

// writeArchive has fill write to what --out names.
func (a *app) writeArchive(path, note string, fill func(io.Writer) error) error {
	switch {
	case path == "":
		return errors.New("--out is missing: name a file, or - for standard output")
	case path == "-" && a.out.isTerminal():
		return errors.New("standard output is a terminal: name a file as --out")
	case path == "-":
		return fill(a.out)
	}
	size, err := transfer.SaveArchive(path, fill)
	if err != nil {
		return err
	}
	a.log.line("Wrote %s (%s). %s", path, plural(size, "byte"), note)
	return nil
}

// readArchive gives read what --in names.
func (a *app) readArchive(path string, read func(io.Reader) error) error {
	switch path {
	case "":
		return errors.New("--in is missing: name a file, or - for standard input")
	case "-":
		return read(os.Stdin)
	}
	return transfer.ReadArchive(path, func(r io.Reader, size int64) error {
		meter := a.meter(r, "Reading", size)
		defer meter.Stop()
		return read(meter)
	})
}
