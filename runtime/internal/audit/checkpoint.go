package audit

import (
	"cmp"
	"encoding/hex"
	"fmt"
	"time"

	"github.com/tenon-gateway/tenon/internal/chain"
	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/token"
	"github.com/tenon-gateway/tenon/storage"
)

// Signer signs checkpoints with the gateway's key.
type Signer interface {
	Sign(typ token.Type, payload any) (string, error)
}

// signed is a checkpoint as stored. A log has at most two: its newest head, and its anchor.
type signed struct {
	chain.Checkpoint
	JWS string `json:"jws"`
}

func (c *Chains) checkpoints() storage.Table { return c.tenant.Table("checkpoint") }

func checkpointKey(l Log, kind chain.Kind) string { return l.String() + ":" + string(kind) }

// stored returns the start of the chain, without a JWS, if nothing of this kind has been signed.
func (c *Chains) stored(l Log, kind chain.Kind) (s signed, err error) {
	s.Hash = chain.Genesis
	_, err = c.checkpoints().GetJSON(checkpointKey(l, kind), &s)
	return s, err
}

// putSigned signs point and puts it into b. No signature may leave the gateway before it is durable,
// so that none is forgotten in a crash.
func (c *Chains) putSigned(b *storage.Batch, l Log, point chain.Checkpoint, s Signer) (signed, error) {
	jws, err := s.Sign(token.Checkpoint, point)
	if err != nil {
		return signed{}, err
	}
	b.PutJSON(c.checkpoints(), checkpointKey(l, point.Kind), signed{point, jws}, 0)
	return signed{point, jws}, nil
}

// Checkpoints returns the signed ends of a log, covering every row submitted before the call. It
// signs and writes only if the head has moved. The error is fault.Conflict if the log no longer
// continues the last checkpoint.
func (c *Chains) Checkpoints(l Log, s Signer, now time.Time) (chain.Proof, error) {
	if err := c.tenant.Store().Flush(); err != nil {
		return chain.Proof{}, err
	}
	defer signing.lock(c.tenant.ID())()
	last, err := c.signHead(l, s, now)
	if err != nil {
		return chain.Proof{}, err
	}
	anchor, err := c.stored(l, chain.Anchor)
	return chain.Proof{Log: l.String(), Checkpoint: last.JWS, Anchor: anchor.JWS}, err
}

func (c *Chains) head(l Log) (head, error) {
	value, _, err := c.tables[l].Get(storage.JournalHead)
	if err != nil {
		return head{}, err
	}
	return parseHead(value)
}

// signHead returns a checkpoint of the durable head. The caller holds the tenant's signing lock.
func (c *Chains) signHead(l Log, s Signer, now time.Time) (signed, error) {
	b := c.tenant.NewBatch()
	last, isNew, err := c.putHead(b, l, s, now)
	if err == nil && isNew {
		err = b.Commit()
	}
	return last, err
}

// putHead is signHead, which leaves a new checkpoint in b.
func (c *Chains) putHead(b *storage.Batch, l Log, s Signer, now time.Time) (last signed, isNew bool, err error) {
	if last, err = c.stored(l, chain.Head); err != nil {
		return signed{}, false, err
	}
	h, err := c.head(l)
	if err != nil {
		return signed{}, false, err
	}
	point := chain.Checkpoint{Kind: chain.Head, Tenant: c.tenant.ID(), Log: l.String(),
		Seq: h.seq, Hash: hex.EncodeToString(h.hash[:]), SignedAt: max(now.Unix(), last.SignedAt)}
	if last.JWS != "" {
		if point.Seq == last.Seq && point.Hash == last.Hash {
			return last, false, nil
		}
		if err := c.checkContinues(l, last.Checkpoint, h); err != nil {
			return signed{}, false, err
		}
	}
	if point.Origin, err = c.origin(); err != nil {
		return signed{}, false, err
	}
	last, err = c.putSigned(b, l, point, s)
	return last, true, err
}

// checkContinues refuses a head that has moved anywhere but onward from last.
func (c *Chains) checkContinues(l Log, last chain.Checkpoint, h head) error {
	if h.seq > last.Seq {
		rows, first, err := c.segmentAfter(l, last.Seq)
		if err != nil || first == last.Seq+1 && rows[0].PrevAuditHash == last.Hash {
			return err
		}
	}
	return fault.Conflict.Errorf("the %s log ends at row %d and does not continue the checkpoint signed at row %d: stored rows were lost or changed",
		l, h.seq, last.Seq)
}

// segmentAfter returns the first segment that ends after seq. first is 0 if there is none.
func (c *Chains) segmentAfter(l Log, seq int64) (rows []chain.Row, first int64, err error) {
	segments, err := c.tables[l].List("", segmentKey(seq), 1)
	if err != nil || len(segments) == 0 || segments[0].Key == storage.JournalHead {
		return nil, 0, err
	}
	if rows, first, err = readSegment(c.tenant.ID(), segments[0]); err != nil {
		err = fmt.Errorf("log %s after row %d: %w", l, seq, err)
	}
	return rows, first, err
}

// origin returns the hash of the first admin row. A log has a checkpoint before any of its rows
// expires, so that remembers the hash once the row has gone.
func (c *Chains) origin() (string, error) {
	admin, err := c.stored(Admin, chain.Head)
	if err != nil || admin.JWS != "" {
		return admin.Origin, err
	}
	rows, first, err := c.segmentAfter(Admin, 0)
	if first != 1 {
		return "", cmp.Or[error](err, fault.Conflict.Errorf("the admin log lacks its first row"))
	}
	return rows[0].Hash(), nil
}
