package auditlog

import (
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strconv"

	"github.com/tenon-gateway/tenon/cmd/tenon/internal/transfer"
	"github.com/tenon-gateway/tenon/sdk/client"
)

// Export writes one log, or all if log is empty, to the file at path, or to w if path is empty. If
// it fails, nothing appears. A log that does not verify is written, and its verdict says so.
func Export(ctx context.Context, c *client.Client, log, path string, w io.Writer) (verdicts []client.AuditVerdict, err error) {
	fill := func(f *os.File) (err error) {
		verdicts, err = c.ExportAudit(ctx, f, client.AuditCheck{Log: log})
		return err
	}
	if path == "" {
		err = transfer.Spool(w, fill)
	} else {
		err = transfer.Replace(path, fill)
	}
	return verdicts, err
}

// SaveHistory makes the folder dir, and writes into it the logs and the keys of each earlier
// gateway. It returns the paths of the logs. If it fails, it removes the folder that it made.
func SaveHistory(ctx context.Context, c *client.Client, dir string) (paths []string, err error) {
	if err := os.Mkdir(dir, 0o700); err != nil {
		return nil, err
	}
	var files []*os.File
	err = c.AuditHistory(ctx, func(jwks []byte) (io.Writer, error) {
		name := filepath.Join(dir, strconv.Itoa(len(files)+1))
		f, err := os.Create(name + ".jsonl")
		if err != nil {
			return nil, err
		}
		files = append(files, f)
		return f, os.WriteFile(name+".jwks.json", jwks, 0o600)
	})
	for _, f := range files {
		paths, err = append(paths, f.Name()), errors.Join(err, f.Close())
	}
	if err != nil {
		_ = os.RemoveAll(dir)
		return nil, err
	}
	return paths, nil
}
