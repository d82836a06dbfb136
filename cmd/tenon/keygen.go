package main

import (
	"errors"
	"io/fs"

	"github.com/spf13/cobra"

	"github.com/tenon-gateway/tenon/cmd/tenon/internal/hint"
	"github.com/tenon-gateway/tenon/cmd/tenon/internal/keys"
	"github.com/tenon-gateway/tenon/internal/hybrid"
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
			kid, err := keys.Generate(out, publicOut)
			if errors.Is(err, fs.ErrExist) {
				return hint.With(err, "a key is never overwritten; name another file")
			}
			if err != nil {
				return err
			}
			a.out.line("Wrote an %s key to %s, with thumbprint %s", hybrid.Alg, out, kid)
			return nil
		},
	}
	cmd.Flags().StringVar(&out, "out", "", "`FILE` to create, with mode 0600")
	cmd.Flags().StringVar(&publicOut, "public-out", "", "`FILE` to create with the public key alone")
	return cmd
}
