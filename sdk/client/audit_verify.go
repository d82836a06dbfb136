package client

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/tenon-gateway/tenon/internal/chain"
)

// AuditCheck says what to verify, and what to trust.
type AuditCheck struct {
	// Log is the one log to check. Empty means all.
	Log string
	// JWKS is the gateway's public keys. If it is nil, a Client asks the gateway for them.
	JWKS []byte
	// Since, if set, reads an earlier export, which each log that it has must continue.
	Since io.Reader
}

// AuditHead describes a chain that verified.
type AuditHead struct {
	TenantID string `json:"tenant_id"`
	// Rows were checked. They follow the Expired ones, for which a signed anchor stands.
	Rows    int64 `json:"rows"`
	Expired int64 `json:"expired"`
	// Hash is that of the last row, or 64 zeros if there has been none.
	Hash string `json:"head"`
	// SignedAt is the time of the checkpoint. Nothing is known of rows after it.
	SignedAt int64 `json:"signed_at"`
	// Keys has the RFC 7638 thumbprint of each key that signed, by its kid.
	Keys map[string]string `json:"keys"`
	// Retired has the time of retirement of each of those keys that has one. Whoever stole such a key can
	// still sign with an earlier date, so rely only on an export that was saved before the theft.
	Retired map[string]int64 `json:"retired_keys,omitempty"`
	// Continues is true if the chain was compared with a checkpoint in AuditCheck.Since.
	Continues bool `json:"continues_earlier,omitempty"`
}

// AuditVerdict is the result for one log.
type AuditVerdict struct {
	Log string
	// Head is set unless Err is, which is a [*BadRowError] if a row is at fault.
	Head AuditHead
	Err  error
}

// BadRowError names the first row of a chain that cannot be trusted.
type BadRowError struct {
	Seq int64 `json:"seq"`
	// AuditID is empty if the row is missing from the end.
	AuditID string `json:"audit_id"`
	Reason  string `json:"reason"`
}

func (e *BadRowError) Error() string { return (*chain.BadRow)(e).Error() }

// auditor holds what the checks of several logs share.
type auditor struct {
	logs    []string
	keys    chain.Keys
	retired chain.Retirements
	earlier map[string]*chain.Checkpoint
	tenant  string            // that the logs must belong to, if set
	first   *chain.Checkpoint // whose life of the tenant the other logs must share
}

func newAuditor(check AuditCheck, tenant string) (a *auditor, err error) {
	a = &auditor{logs: AuditLogs(), tenant: tenant, earlier: map[string]*chain.Checkpoint{}}
	if check.Log != "" {
		if err := checkAuditLog(check.Log); err != nil {
			return nil, err
		}
		a.logs = []string{check.Log}
	}
	if a.keys, err = chain.ParseKeys(check.JWKS); err != nil {
		return nil, err
	}
	if a.retired, err = chain.ParseRetirements(check.JWKS); err != nil {
		return nil, err
	}
	if check.Since != nil {
		if err := a.readEarlier(check.Since); err != nil {
			return nil, fmt.Errorf("the earlier export: %w", err)
		}
	}
	return a, nil
}

func (a *auditor) open(proof chain.Proof) (chain.Span, error) {
	span, err := proof.Open(a.keys)
	if err != nil {
		return span, err
	}
	return span, a.retired.Check(span)
}

func (a *auditor) readEarlier(r io.Reader) error {
	for line, err := range chain.ReadExport(r) {
		if err != nil {
			return err
		}
		if line.Row != nil {
			continue
		}
		span, err := a.open(line.Proof())
		if err != nil {
			return fmt.Errorf("line %d: %w", line.Number, err)
		}
		if a.earlier[line.Log] != nil {
			return fmt.Errorf("line %d: a second checkpoint of the %s log", line.Number, line.Log)
		}
		a.earlier[line.Log] = &span.To
	}
	if len(a.earlier) == 0 {
		return errors.New("it has no checkpoint")
	}
	return nil
}

// logCheck is the check of one log. It has rows to check unless its proof was refused.
type logCheck struct {
	AuditVerdict
	span chain.Span
	rows *chain.SpanVerifier
}

func (a *auditor) begin(proof chain.Proof) *logCheck {
	l := &logCheck{AuditVerdict: AuditVerdict{Log: proof.Log}}
	if l.span, l.Err = a.open(proof); l.Err != nil {
		return l
	}
	from, to, earlier := l.span.From, l.span.To, a.earlier[proof.Log]
	if a.tenant != "" && to.Tenant.String() != a.tenant {
		l.Err = fmt.Errorf("it belongs to tenant %s, not %.40q", to.Tenant, a.tenant)
		return l
	}
	if a.first == nil {
		a.first = &to
	}
	if l.Err = to.SameLife(*a.first); l.Err == nil {
		l.rows, l.Err = l.span.Verifier(earlier)
	}
	l.Head = AuditHead{TenantID: to.Tenant.String(), Rows: to.Seq - from.Seq, Expired: from.Seq, Hash: to.Hash,
		SignedAt: to.SignedAt, Keys: map[string]string{}, Continues: earlier != nil && earlier.Seq >= from.Seq}
	for _, kid := range l.span.Kids {
		l.Head.Keys[kid] = a.keys[kid].Kid()
		if at := a.retired[kid]; at != 0 {
			if l.Head.Retired == nil {
				l.Head.Retired = map[string]int64{}
			}
			l.Head.Retired[kid] = at
		}
	}
	return l
}

func (l *logCheck) add(row chain.Row) {
	if l.Err == nil {
		l.Err = l.rows.Add(row)
	}
}

func (l *logCheck) end() AuditVerdict {
	if l.Err == nil {
		l.Err = l.rows.End()
	}
	if bad, ok := errors.AsType[*chain.BadRow](l.Err); ok {
		l.Err = (*BadRowError)(bad)
	}
	if l.Err != nil {
		l.Head = AuditHead{}
	}
	return l.AuditVerdict
}

// VerifyAuditExport checks what [Client.ExportAudit] wrote, offline and in constant memory. It
// trusts check.JWKS alone. The logs must be those of one tenant: tenantID, unless that is empty.
// The error is for input that cannot be read; a log that fails has a verdict.
func VerifyAuditExport(export io.Reader, tenantID string, check AuditCheck) ([]AuditVerdict, error) {
	a, err := newAuditor(check, tenantID)
	if err != nil {
		return nil, err
	}
	checks := map[string]*logCheck{}
	for line, err := range chain.ReadExport(export) {
		if err != nil {
			return nil, err
		}
		if err := checkAuditLog(line.Log); err != nil {
			return nil, fmt.Errorf("line %d: %w", line.Number, err)
		}
		switch l := checks[line.Log]; {
		case l == nil && line.Row == nil:
			checks[line.Log] = a.begin(line.Proof())
		case l == nil:
			checks[line.Log] = &logCheck{AuditVerdict: AuditVerdict{Log: line.Log,
				Err: fmt.Errorf("line %d has a row with no checkpoint before it", line.Number)}}
		case line.Row != nil:
			l.add(*line.Row)
		case l.Err == nil:
			l.Err = fmt.Errorf("line %d has a second checkpoint", line.Number)
		}
	}
	if len(checks) == 0 {
		return nil, errors.New("the export is empty")
	}
	// The file has no say in which logs are due, or one could be taken out of it unseen.
	var verdicts []AuditVerdict
	for _, log := range AuditLogs() {
		if l := checks[log]; l != nil {
			verdicts = append(verdicts, l.end())
		} else if check.Log == "" || check.Log == log {
			verdicts = append(verdicts, AuditVerdict{Log: log, Err: errors.New("it is missing from the file")})
		}
	}
	return verdicts, nil
}

// CheckAudit reads logs and verifies them here, against their signed checkpoints. The error is for
// a failure to read; a log that fails has a verdict.
func (c *Client) CheckAudit(ctx context.Context, check AuditCheck) ([]AuditVerdict, error) {
	return c.readAudit(ctx, check, nil)
}

// VerifyAudit is CheckAudit of one log, with the keys that the gateway offers. A broken chain gives
// a [*BadRowError].
func (c *Client) VerifyAudit(ctx context.Context, log string) (AuditHead, error) {
	if err := checkAuditLog(log); err != nil {
		return AuditHead{}, err
	}
	verdicts, err := c.CheckAudit(ctx, AuditCheck{Log: log})
	if err != nil {
		return AuditHead{}, err
	}
	return verdicts[0].Head, verdicts[0].Err
}
