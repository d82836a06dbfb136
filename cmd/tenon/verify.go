package main

import (
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/tenon-gateway/tenon/cmd/tenon/internal/connect"
	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/localsock"
	"github.com/tenon-gateway/tenon/runtime"
	"github.com/tenon-gateway/tenon/sdk/client"
)

func (a *app) verifyCommand() *cobra.Command {
	var data string
	cmd := &cobra.Command{
		Use: "verify", Short: "Check the data of a gateway on this machine for damage, running or stopped", Args: between(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			dir, err := connect.DataDir(data)
			if err != nil {
				return err
			}
			ctx, stop := interruptibleOrHungUp(cmd)
			defer stop()
			v, err := verifyData(ctx, dir)
			if err != nil {
				return err
			}
			return a.printVerification(v)
		},
	}
	cmd.Annotations = hints{fault.Unavailable: ""}.notes() // the error has the next step, and trying again mends nothing
	cmd.Flags().StringVar(&data, "data", "", dataUsage)
	return a.jsonFlag(cmd)
}

func verifyData(ctx context.Context, dir string) (client.Verification, error) {
	conn, err := localsock.Dial(ctx, dir)
	if errors.Is(err, os.ErrPermission) {
		return client.Verification{}, err
	} else if err != nil {
		return runtime.Verify(ctx, dir)
	}
	_ = conn.Close()
	return client.NewOperator(dir).Verify(ctx)
}

// printVerification fails if damage is left.
func (a *app) printVerification(v client.Verification) (err error) {
	say := a.out.line
	if a.json {
		say, err = func(string, ...any) {}, a.out.json(v)
	}
	say("The database is sound. Checked %s in the folder, and the audit logs' heads of %s.", plural(int64(v.Objects), "object"), plural(int64(v.Tenants), "tenant"))
	if v.UnsummedObjects > 0 {
		say("Stored without checksums, so damage would not show: %s. Storing an object again adds them.", plural(int64(v.UnsummedObjects), "object"))
	}
	for _, o := range v.DamagedObjects {
		say("Damaged: the object %q of tenant %s, in %s. Store it again, or delete it.", o.Key, o.TenantID, o.File)
	}
	left := 0
	for _, l := range v.DamagedLogs {
		if l.IsMended {
			say("Mended: the %s log of tenant %s: %s. A log_mended row in its admin log records the break.", l.Log, l.TenantID, l.Detail)
		} else {
			left++
			say("Damaged: the %s log of tenant %s: %s. Only a backup can bring them back.", l.Log, l.TenantID, l.Detail)
		}
	}
	if err == nil && left+v.DamagedObjectCount > 0 {
		err = fmt.Errorf("damaged: %s and %s", plural(int64(v.DamagedObjectCount), "object"), plural(int64(left), "audit log"))
	}
	return err
}
