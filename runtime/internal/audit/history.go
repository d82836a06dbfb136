package audit

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"hash"
	"strings"

	"github.com/klauspost/compress/zstd"

	"github.com/tenon-gateway/tenon/internal/archive"
	"github.com/tenon-gateway/tenon/internal/chain"
	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/storage"
)

// A history is the logs that another gateway kept, with its public keys. It is stored apart from
// the chains, where neither the committer nor the signer looks: under "{history}:{part}", each
// part in zstd. Part 0 is the JWKS, and the others are lines of an audit export.

const (
	maxHistories = 100
	maxLines     = 17 << 20 // the longest line, after a record that was nearly full
	firstPart    = ":00000000"
)

var historyEncoder, _ = zstd.NewWriter(nil, zstd.WithEncoderConcurrency(1), zstd.WithWindowSize(linesBytes)) // fails only on a bad option

func (c *Chains) histories() storage.Table { return c.tenant.CountedTable("history") }

// HasHistory reports whether logs have been imported.
func (c *Chains) HasHistory() (bool, error) {
	first, err := c.histories().Keys("", "", 1)
	return len(first) > 0, err
}

// DeleteHistory removes what an import that failed had stored.
func (c *Chains) DeleteHistory(ctx context.Context) error { return c.histories().DeleteAll(ctx, "") }

// ExportHistory writes the imported histories, oldest first.
func (c *Chains) ExportHistory(ctx context.Context, at *storage.Snapshot, w *archive.Writer) error {
	return c.histories().At(at).Walk(ctx, func(key string, packed []byte, _ int64) error {
		part, err := decoder.DecodeAll(packed, nil)
		if err != nil {
			return err
		}
		if strings.HasSuffix(key, firstPart) {
			return w.Add(archive.AuditKeys, "", part, 0)
		}
		return w.Add(archive.AuditRows, "", part, 0)
	})
}

// Importer verifies untrusted histories as it stores them.
type Importer struct {
	chains      *Chains
	loader      *storage.Loader
	sum         hash.Hash
	count, part int

	// Of the history in progress:
	keys chain.Keys
	life chain.Checkpoint
	logs Log // how many have begun
	rows *chain.SpanVerifier
}

// NewImporter returns an importer, which needs End.
func (c *Chains) NewImporter(l *storage.Loader) *Importer {
	return &Importer{chains: c, loader: l, sum: sha256.New()}
}

// Add takes the next record of kind AuditKeys or AuditRows.
func (m *Importer) Add(rec *archive.Record) error {
	data, err := rec.Bytes(maxLines)
	if err != nil {
		return err
	}
	if rec.Kind == archive.AuditKeys {
		err = m.begin(data)
	} else {
		err = m.check(data)
	}
	if err != nil {
		return m.refuse(err)
	}
	m.sum.Write(data)
	key := fmt.Sprintf("%04d:%08x", m.count, m.part)
	m.part++
	return m.loader.Put(m.chains.histories(), key, historyEncoder.EncodeAll(data, nil))
}

// End checks that the last history is whole. It returns their number, and the SHA-256 of each one's
// keys and lines in turn.
func (m *Importer) End() (count int, sum string, err error) {
	if err := m.endHistory(); err != nil {
		return 0, "", m.refuse(err)
	}
	return m.count, hex.EncodeToString(m.sum.Sum(nil)), nil
}

func (m *Importer) refuse(cause error) error {
	return fault.BadRequest.Errorf("the audit history does not verify: %v", cause)
}

func (m *Importer) begin(jwks []byte) (err error) {
	if err := m.endHistory(); err != nil {
		return err
	}
	if m.count++; m.count > maxHistories {
		return fmt.Errorf("a tenant may have the logs of %d earlier gateways", maxHistories)
	}
	m.part, m.logs, m.rows = 0, 0, nil
	m.keys, err = chain.ParseKeys(jwks)
	return err
}

func (m *Importer) endHistory() error {
	if m.count > 0 && m.logs < logCount {
		return fmt.Errorf("the %s log is missing", m.logs)
	}
	return m.endLog()
}

func (m *Importer) endLog() error {
	if m.rows == nil {
		return nil
	}
	return m.rows.End()
}

func (m *Importer) check(lines []byte) error {
	// Parts are joined when they are read back, which must not change what a line says.
	if !bytes.HasPrefix(lines, []byte(`{"`)) || !bytes.HasSuffix(lines, []byte("\n")) || m.keys == nil {
		return errors.New("a record must hold whole lines of UTF-8, and follow the keys")
	}
	for line, err := range chain.ReadExport(bytes.NewReader(lines)) {
		switch {
		case err != nil:
		case line.Row == nil:
			err = m.beginLog(line.Proof())
		case m.rows == nil || line.Log != (m.logs-1).String():
			err = errors.New("a row does not follow its log's checkpoint")
		default:
			err = m.rows.Add(*line.Row)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (m *Importer) beginLog(proof chain.Proof) error {
	if err := m.endLog(); err != nil {
		return err
	}
	if m.logs == logCount || proof.Log != m.logs.String() {
		return fmt.Errorf("the log %.40q is out of place", proof.Log)
	}
	span, err := proof.Open(m.keys)
	if err != nil {
		return err
	}
	if m.logs == 0 {
		m.life = chain.Checkpoint{Tenant: m.chains.tenant.ID(), Origin: span.To.Origin}
	}
	if err := span.To.SameLife(m.life); err != nil {
		return err
	}
	m.logs++
	m.rows, err = span.Verifier(nil)
	return err
}
