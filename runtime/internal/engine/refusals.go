package engine

import (
	"context"
	"errors"
	"net/netip"
	"strings"
	"sync"
	"time"

	"github.com/tenon-gateway/tenon/internal/bucket"
	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/internal/pause"
	"github.com/tenon-gateway/tenon/internal/token"
	"github.com/tenon-gateway/tenon/runtime/internal/audit"
	"github.com/tenon-gateway/tenon/runtime/internal/tenants"
)

const (
	// maxRefusals may wait for their rows. Further ones get none.
	maxRefusals = 4096
	maxReason   = 120
)

// refusalRate is for each type of row that someone without a valid credential can cause in a tenant's log.
var refusalRate = bucket.Rate{Every: 10 * time.Minute, Burst: 20}

// Origin is where a request came from.
type Origin struct {
	Source    netip.Addr
	RequestID string
}

// refusal is a row for a tenant that may not exist.
type refusal struct {
	tenant id.Tenant
	event  audit.Type
	by     audit.Actor
	from   Origin
	at     time.Time
	fields []audit.Field
}

// refusals wait to be recorded apart from their requests, whose timing would show which tenants exist.
type refusals struct {
	wake      chan struct{}
	recording sync.Mutex

	mu      sync.Mutex
	waiting []refusal
}

func (q *refusals) add(r refusal) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if r.at = time.Now(); len(q.waiting) < maxRefusals {
		q.waiting = append(q.waiting, r)
	}
	pause.Wake(q.wake)
}

func (e *Engine) recordRefusals(ctx context.Context) {
	for live := true; live; e.FlushRefusals() {
		live = pause.UntilWoken(ctx, time.Hour, e.refusals.wake)
	}
}

// FlushRefusals submits the rows of all refusals so far.
func (e *Engine) FlushRefusals() {
	q := &e.refusals
	q.recording.Lock()
	defer q.recording.Unlock()
	q.mu.Lock()
	waiting := q.waiting
	q.waiting = nil
	q.mu.Unlock()
	for _, r := range waiting {
		b := e.Store.NewBatch() // the tenant's own would wait behind its writes
		if !e.Tenants.Has(r.tenant) {
			continue
		}
		t, err := e.Tenants.Get(r.tenant)
		if err != nil || !t.Data.IsServed() {
			continue
		}
		t.Audit.Bound(t.Root().Limits)
		if t.Audit.AddRefusal(b, r.event, refusalRate, r.by, r.at,
			append(r.fields, audit.String("request_id", r.from.RequestID), e.Tenants.SourceField(r.from.Source))...) {
			_ = b.Post() // the request was refused either way
		}
	}
}

// NoteRefusal records that a credential for the tenant was refused, if that is what err says.
func (e *Engine) NoteRefusal(tenant id.Tenant, event audit.Type, from Origin, err error, fields ...audit.Field) {
	failure, isFault := errors.AsType[*fault.Error](err)
	if !isFault || tenant.IsZero() || failure.Code == fault.RateLimited || fault.Statuses[failure.Code] >= 500 {
		return
	}
	reason := strings.ToValidUTF8(failure.Message[:min(len(failure.Message), maxReason)], "")
	e.refusals.add(refusal{tenant: tenant, event: event, by: audit.Actor{DID: audit.Gateway}, from: from,
		fields: append(fields, audit.String("code", string(failure.Code)), audit.String("reason", reason))})
}

// NoteStopped reports whether a barrier has ended a genuine token. If so, it records the try in the logs of
// the tenant behind the barrier and of the ancestor that minted the token.
func (e *Engine) NoteStopped(claims *token.Claims, what string, from Origin) bool {
	if claims.Act == nil {
		return false
	}
	if _, err := e.Tenants.Recheck(claims); !errors.Is(err, fault.TenantDenied) {
		return false
	}
	for _, tenant := range []id.Tenant{claims.Tenant, claims.Act.Tenant} {
		e.refusals.add(refusal{tenant: tenant, event: audit.TokenStopped, by: tenants.Caller{Claims: claims}.Actor(), from: from,
			fields: []audit.Field{audit.String("context_tenant", claims.Tenant.String()), audit.String("jti", claims.ID), audit.String("operation", what)}})
	}
	return true
}

// Login answers the second step of init, and records a refusal.
func (e *Engine) Login(a tenants.Answer, from Origin) (tenants.Session, error) {
	session, err := e.Tenants.Login(a, from.Source)
	if err != nil {
		tenant, inviter := e.Tenants.TenantsOfAnswer(a)
		e.NoteRefusal(tenant, audit.LoginRefused, from, err)
		e.NoteRefusal(inviter, audit.InviteRefused, from, err, audit.String("tenant_id", tenant.String()))
	}
	return session, err
}
