package audit

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"time"

	"github.com/tenon-gateway/tenon/internal/archive"
	"github.com/tenon-gateway/tenon/internal/chain"
	"github.com/tenon-gateway/tenon/storage"
)

// linesBytes is where a record of audit lines ends.
const linesBytes = 256 << 10

// SignAll stores a checkpoint of each log's head, up to which Export writes.
func (c *Chains) SignAll(s Signer, now time.Time) error {
	for l := range logCount {
		if _, err := c.Checkpoints(l, s, now); err != nil {
			return err
		}
	}
	return nil
}

// Export writes the imported histories, and then the gateway's own logs as one more: jwks, and
// the lines of an audit export.
func (c *Chains) Export(ctx context.Context, at *storage.Snapshot, jwks []byte, w *archive.Writer) error {
	if err := c.ExportHistory(ctx, at, w); err != nil {
		return err
	}
	if err := w.Add(archive.AuditKeys, "", jwks, 0); err != nil {
		return err
	}
	for l := range logCount {
		if err := c.exportLog(ctx, at, l, w); err != nil {
			return fmt.Errorf("export the %s log: %w", l, err)
		}
	}
	return nil
}

func (c *Chains) exportLog(ctx context.Context, at *storage.Snapshot, l Log, w *archive.Writer) error {
	var last, anchor signed
	for kind, into := range map[chain.Kind]*signed{chain.Head: &last, chain.Anchor: &anchor} {
		if _, err := c.checkpoints().At(at).GetJSON(checkpointKey(l, kind), into); err != nil {
			return err
		}
	}
	var lines bytes.Buffer
	encoder := json.NewEncoder(&lines)
	add := func(line chain.Line) error {
		if lines.Len() >= linesBytes {
			if err := w.Add(archive.AuditRows, "", lines.Bytes(), 0); err != nil {
				return err
			}
			lines.Reset()
		}
		return encoder.Encode(line)
	}
	if err := add(chain.Line{Log: l.String(), Checkpoint: last.JWS, Anchor: anchor.JWS}); err != nil {
		return err
	}
	err := c.tables[l].At(at).Walk(ctx, func(key string, value []byte, _ int64) error {
		if key > segmentKey(last.Seq) { // unsigned rows, and the head
			return nil
		}
		rows, _, err := readSegment(c.tenant.ID(), storage.Record{Key: key, Value: value})
		for i := 0; err == nil && i < len(rows); i++ {
			err = add(chain.Line{Log: l.String(), Row: &rows[i]})
		}
		return err
	})
	if err != nil {
		return err
	}
	return w.Add(archive.AuditRows, "", lines.Bytes(), 0)
}
