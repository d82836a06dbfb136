package main

import (
	"errors"
	"io/fs"
	"os"

	"github.com/spf13/cobra"

	"github.com/tenon-gateway/tenon/cmd/tenon/internal/hint"
	"github.com/tenon-gateway/tenon/internal/hybrid"
	"github.com/tenon-gateway/tenon/internal/keyfile"
)

func (a *app) keygenCommand() *cobra.Command {
	var out, publicOut string
	cmd := &cobra.Command{
		Use:   "keygen --out FILE",
		Short: "Write a hybrid key for `tenon trust add` or `tenon serve --signing-key`",
		Args:  between(0, 0),
		RunE: func(*cobra.Command, []string) error {
			if out == "" {
				return hint.With(errors.New("keygen needs a file to write"), "give --out FILE")
			}
			key := hybrid.GenerateKey()
			err := keyfile.WriteHybrid(out, key)
			if err == nil && publicOut != "" {
				if err = keyfile.WritePublic(publicOut, key.Public()); err != nil {
					err = errors.Join(err, os.Remove(out)) // so that the command can be run again
				}
			}
			if errors.Is(err, fs.ErrExist) {
				return hint.With(err, "a key is never overwritten; name another file")
			}
			if err != nil {
				return err
			}
			a.out.line("Wrote an %s key to %s, with thumbprint %s", hybrid.Alg, out, key.Public().Kid())
			return nil
		},
	}
	cmd.Flags().StringVar(&out, "out", "", "`FILE` to create, with mode 0600")
	cmd.Flags().StringVar(&publicOut, "public-out", "", "`FILE` to create with the public key alone")
	return cmd
}
