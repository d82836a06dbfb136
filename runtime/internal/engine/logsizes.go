package engine

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/pause"
	"github.com/tenon-gateway/tenon/runtime/internal/audit"
	"github.com/tenon-gateway/tenon/runtime/internal/tenants"
)

const (
	surveyInterval = 500 * time.Millisecond
	// damagedRetry is how long a log that could not be measured or trimmed is left alone.
	damagedRetry = 10 * time.Minute
)

// restAfter returns the wait after a look at all tenants' logs, which grows with their number.
func restAfter(began time.Time) time.Duration {
	return min(max(50*time.Since(began), surveyInterval), 10*surveyInterval)
}

// LogUsage returns the sizes of t's own audit logs by name, and the quotas that cover them.
// Only a root is told what is used: of the invocation log by its whole tree, and of the others by itself.
func (e *Engine) LogUsage(t *tenants.Tenant) (own map[string]int64, quotas map[string]Quota, err error) {
	if own, err = t.Audit.Sizes(); err != nil {
		return nil, nil, err
	}
	l := t.Root().Limits()
	invocations := Quota{Limit: int64(l.InvocationLog)}
	if t == t.Root() {
		members, err := e.Tenants.Members(t)
		if err != nil {
			return nil, nil, err
		}
		invocations.Used = new(sum(sizesOf(members, audit.Invocation)))
	}
	quotas = map[string]Quota{"invocation_log": invocations}
	for _, log := range audit.Capped {
		q := Quota{Limit: int64(log.Limit(l))}
		if t == t.Root() {
			q.Used = new(own[log.String()])
		}
		quotas[log.String()+"_log"] = q
	}
	return own, quotas, nil
}

func sizesOf(members []*tenants.Tenant, l audit.Log) []int64 {
	sizes := make([]int64, len(members))
	for i, t := range members {
		sizes[i], _ = t.Audit.Size(l) // if storage is down, the next survey has it
	}
	return sizes
}

func sum(sizes []int64) (total int64) {
	for _, size := range sizes {
		total += size
	}
	return total
}

// setbacks has, for each tenant whose log has failed a chore, when to try again.
type setbacks map[*tenants.Tenant]time.Time

// note returns whether err is news. A failure of storage is not: it is logged there, and passes.
func (s setbacks) note(t *tenants.Tenant, err error) bool {
	if err == nil || errors.Is(err, fault.Unavailable) || errors.Is(err, context.Canceled) || !isKept(t) {
		return false
	}
	s[t] = time.Now().Add(damagedRetry)
	return true
}

func (s setbacks) has(t *tenants.Tenant) bool { return !s[t].IsZero() }

func (s setbacks) expire() {
	maps.DeleteFunc(s, func(_ *tenants.Tenant, until time.Time) bool { return time.Now().After(until) })
}

func isKept(t *tenants.Tenant) bool { return t.Status() != tenants.Purged && t.Data.IsServed() }

// countLogs sees that each tree in use has all its members loaded, and their logs measured. That can take
// long for logs from a release without counts, so it is a chore of its own.
func (e *Engine) countLogs(ctx context.Context) {
	failed := setbacks{}
	for wait := time.Duration(0); pause.For(ctx, wait); {
		began := time.Now()
		failed.expire()
		due := slices.DeleteFunc(e.Tenants.Loaded(), func(t *tenants.Tenant) bool { return t.Audit.IsCounted() || !isKept(t) || failed.has(t) })
		wait = restAfter(began)
		for _, t := range due {
			t.Audit.Bound(t.Root().Limits)
			var err error
			if t == t.Root() {
				_, err = e.Tenants.Members(t)
			}
			if err == nil {
				err = t.Audit.Count(ctx)
			}
			if failed.note(t, err) {
				e.Log.Error("a tenant's audit logs were not measured", "tenant", t.ID(), "error", err)
			}
			if ctx.Err() != nil {
				return
			}
		}
	}
}
