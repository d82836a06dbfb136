package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/tenon-gateway/tenon/cmd/tenon/internal/connect"
	"github.com/tenon-gateway/tenon/cmd/tenon/internal/hint"
	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/sdk/client"
)

const maxSignatureLine = 1024

func (a *app) tenantWalletCommand() *cobra.Command {
	var enrollment client.Enrollment
	cmd := &cobra.Command{
		Use:   "wallet DID",
		Short: "Sign up or log in with an Ethereum or Solana wallet",
		Long: "Show a message, read the wallet's signature of it from standard input, and print a token.\n\n" +
			"To deploy plugins, sign up with --key, a file from `tenon keygen`. Every later log-in needs\n" +
			"that key too.",
		Example: "  tenon tenant wallet did:pkh:eip155:1:0xab58…ec9b --url https://pop.example --key hybrid.key",
		Args:    between(1, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if cmd.Flags().Changed("invite") && strings.TrimSpace(enrollment.Invite) == "" {
				return errors.New("--invite is empty") // or an unset variable would sign up with no parent, for good
			}
			if err := a.connectWallet(); err != nil {
				return err
			}
			wallet := client.Wallet{DID: args[0], Sign: func(_ context.Context, message string) (string, error) {
				return a.askForSignature(cmd.InOrStdin(), message)
			}}
			token, err := a.gateway.LogInWallet(cmd.Context(), wallet, enrollment)
			if refusal, ok := errors.AsType[*client.Error](err); ok && enrollment.Invite == "" && refusal.Code == string(fault.EnrollmentDenied) {
				return hint.With(err, "ask the operator to add `--allow-did %s` to `tenon serve`, then run this again", wallet.DID)
			}
			if err != nil {
				return err
			}
			return a.printToken(token)
		},
	}
	f, o := cmd.Flags(), &a.options
	f.StringVar(&o.URL, "url", "", "the gateway's `URL`")
	f.StringVar(&o.CAFile, "ca", "", caUsage)
	f.StringVar(&o.KeyFile, "key", "", "hybrid key `FILE` that logs in beside the wallet and signs releases")
	f.DurationVar(&o.Timeout, "timeout", 5*time.Minute, "time allowed for each request; 0 is no limit")
	f.StringVar(&enrollment.Invite, "invite", "", "a parent's `INVITE`, to sign up as its child")
	f.BoolVar(&enrollment.SelfManaged, "self-managed", false, "keep ancestors from the new tenant's data")
	return a.jsonFlag(cmd)
}

// connectWallet takes nothing from a data directory, so that a wallet never pins the default
// tenant's key by accident.
func (a *app) connectWallet() (err error) {
	o := a.options
	if o.URL == "" {
		return hint.With(errors.New("a wallet signs for one gateway, and none was named"), "give --url or set TENON_URL")
	}
	if o.Timeout < 0 {
		return fmt.Errorf("--timeout %s is negative", o.Timeout)
	}
	config := client.Config{URL: o.URL}
	if config.HTTPClient, err = o.HTTPClient(); err != nil {
		return err
	}
	if o.KeyFile != "" {
		if config.Key, err = client.LoadKey(o.KeyFile); err != nil {
			return hint.With(err, "check --key and TENON_KEY; `tenon keygen --out FILE` makes a hybrid key")
		}
		if config.Key.CanLogIn() {
			return hint.With(fmt.Errorf("%s is another tenant's key, not a hybrid key", o.KeyFile), "make one with `tenon keygen --out FILE`")
		}
	}
	c, err := client.New(config)
	if err == nil {
		a.gateway = &connect.Gateway{Client: c, URL: o.URL}
	}
	return err
}

func (a *app) askForSignature(in io.Reader, message string) (string, error) {
	a.log.line("Sign this message with your wallet, with no line break after its last line:")
	a.log.line("")
	for line := range strings.SplitSeq(message, "\n") {
		a.log.line("%s", line)
	}
	a.log.line("")
	a.log.line("The same bytes in hex: %#x", message)
	a.log.line("Paste the signature and press Enter:")

	line, err := bufio.NewReaderSize(in, maxSignatureLine).ReadSlice('\n')
	switch {
	case errors.Is(err, bufio.ErrBufferFull):
		return "", fmt.Errorf("the signature's line is over %d bytes", maxSignatureLine)
	case err != nil && !errors.Is(err, io.EOF):
		return "", fmt.Errorf("read the signature: %w", err)
	case strings.TrimSpace(string(line)) == "":
		return "", errors.New("no signature was given on standard input")
	}
	return string(line), nil
}
