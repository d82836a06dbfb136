package engine

import (
	"context"
	"slices"
	"time"

	"github.com/tenon-gateway/tenon/internal/pause"
	"github.com/tenon-gateway/tenon/runtime/internal/audit"
	"github.com/tenon-gateway/tenon/runtime/internal/tenants"
)

const (
	// leastKept is what a tree keeps of its invocation logs however short the disk is.
	leastKept = 64 << 10
	// reclaimPatience is how long the space of trimmed rows may take to come back, before more rows go.
	reclaimPatience = 5 * time.Minute
)

// logKeeper holds all trees' logs to their limits. It works from counts in memory, and reads only what it deletes.
type logKeeper struct {
	*Engine
	failed setbacks

	shortSince time.Time
	before     map[*tenants.Tenant]int64 // each invocation log's size when the disk became short; nil while it is not
}

// trim is an invocation log that is to be cut down.
type trim struct {
	tenant *tenants.Tenant
	keep   int64
	why    audit.Cause
}

func (e *Engine) boundLogs(ctx context.Context) {
	k := &logKeeper{Engine: e, failed: setbacks{}}
	for wait := time.Duration(0); pause.For(ctx, wait); {
		began := time.Now()
		trims := k.survey()
		wait = restAfter(began)
		// The logs take turns, and a large one does not put off the next survey.
		for until := time.Now().Add(wait); len(trims) > 0 && wait > 0; wait = time.Until(until) {
			trims = slices.DeleteFunc(trims, func(t trim) bool { return ctx.Err() != nil || !k.step(t) })
		}
	}
}

func (k *logKeeper) step(t trim) (more bool) {
	more, err := t.tenant.Audit.Trim(t.keep, t.why, k.Tenants.Authority(), time.Now())
	if k.failed.note(t.tenant, err) {
		k.Log.Error("a tenant's invocation log was not trimmed", "tenant", t.tenant.ID(), "error", err)
	}
	return more && err == nil
}

// survey tells each tenant what its peers store in the capped logs, and returns the trims that are due.
func (k *logKeeper) survey() (trims []trim) {
	k.failed.expire()
	shortfall := k.watchDisk()
	trees := map[*tenants.Tenant][]*tenants.Tenant{}
	for _, t := range k.Tenants.Loaded() {
		if isKept(t) {
			trees[t.Root()] = append(trees[t.Root()], t)
		}
	}
	for root, members := range trees {
		shareLevels(members)
		// A log that cannot be trimmed must not have the others trimmed in its place.
		trees[root] = slices.DeleteFunc(members, func(t *tenants.Tenant) bool { return k.failed.has(t) || !t.Audit.IsCounted() })
	}
	fits := k.fitToDisk(trees, shortfall)
	for root, members := range trees {
		most, why := int64(root.Limits().InvocationLog), audit.OverLimit
		if fits > 0 && fits < most {
			most, why = fits, audit.DiskShort
		}
		sizes := sizesOf(members, audit.Invocation)
		if sum(sizes) <= most {
			continue
		}
		// A tenth goes at once, so that anchors are few and a reader of the whole log can finish between them.
		keep := waterline(sizes, most-most/10)
		for i, t := range members {
			if sizes[i] > keep {
				trims = append(trims, trim{t, keep, why})
			}
		}
	}
	return trims
}

func shareLevels(members []*tenants.Tenant) {
	for _, log := range audit.Capped {
		sizes, levels := sizesOf(members, log), map[int]int64{}
		for i, t := range members {
			levels[t.Depth()] += sizes[i]
		}
		for i, t := range members {
			t.Audit.SetPeers(log, levels[t.Depth()]-sizes[i])
		}
	}
}

// watchDisk returns how much the disk lacks. When a shortage begins it loads all tenants, since the heaviest
// tree may be one that is idle.
func (k *logKeeper) watchDisk() (shortfall int64) {
	if shortfall = k.Store.Shortfall(); shortfall == 0 {
		k.before = nil
	} else if k.before == nil || time.Since(k.shortSince) > reclaimPatience {
		k.shortSince, k.before = time.Now(), map[*tenants.Tenant]int64{}
		_ = k.eachTenant(k.lifetime, func(*tenants.Tenant) {}) // the hourly maintenance loads them too
	}
	return shortfall
}

// fitToDisk returns the most that any tree may keep, or 0 if the disk sets no bound. The space of deleted rows
// comes back only after a while, so the shortfall is taken from what the logs had when the shortage began.
func (k *logKeeper) fitToDisk(trees map[*tenants.Tenant][]*tenants.Tenant, shortfall int64) int64 {
	if shortfall == 0 || len(trees) == 0 {
		return 0
	}
	var totals []int64
	room := -shortfall
	for _, members := range trees {
		sizes := sizesOf(members, audit.Invocation)
		for i, t := range members {
			if _, isKnown := k.before[t]; !isKnown {
				k.before[t] = sizes[i]
			}
			room += k.before[t]
		}
		totals = append(totals, sum(sizes))
	}
	if sum(totals) <= room {
		return 0
	}
	return max(waterline(totals, room), leastKept)
}

// waterline returns the highest size to which the largest can be cut down so that all come to at most total.
func waterline(sizes []int64, total int64) int64 {
	for i, size := range slices.Sorted(slices.Values(sizes)) {
		if share := total / int64(len(sizes)-i); size > share {
			return max(share, 0)
		}
		total -= size
	}
	return slices.Max(sizes)
}
