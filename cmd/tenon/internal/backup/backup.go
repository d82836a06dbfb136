// Package backup backs up a gateway on this machine, whether it is running or stopped.
package backup

import (
	"context"
	"errors"
	"io"
	"os"

	"github.com/tenon-gateway/tenon/internal/localsock"
	"github.com/tenon-gateway/tenon/sdk/client"
	"github.com/tenon-gateway/tenon/storage"
)

// Write writes a backup of the data directory dir to w.
func Write(ctx context.Context, dir string, w io.Writer) error {
	conn, err := localsock.Dial(ctx, dir)
	if errors.Is(err, os.ErrPermission) {
		return err
	} else if err != nil {
		return storage.BackupStopped(ctx, dir, w) // the directory's lock keeps this from a gateway's files
	}
	_ = conn.Close()
	return client.NewOperator(dir).Backup(ctx, w)
}
