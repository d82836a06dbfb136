package tenants

import (
	"context"
	"errors"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/oklog/ulid/v2"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/storage"
)

const (
	// gapSlack covers tokens that were signed and not yet stored at a backup, and two machines' clocks.
	gapSlack = time.Minute
	// longestReach is how long after a token is issued it, or one minted from it, can last.
	longestReach = loginLife + maxTokenLife
	// maxBlindRevocations is how many unknown tokens of one gap a tenant may revoke with minted tokens,
	// and again with log-in tokens: a thief who has one of the first must not use up the owner's share.
	maxBlindRevocations = 1000
)

// gap is a time in which the gateway may have issued tokens that a restore has made it forget.
type gap struct {
	From  int64 `json:"from_ms"`
	Until int64 `json:"until_ms"`
}

func (g gap) key() string { return strconv.FormatInt(g.Until, 10) }

// endsAt is when the last of its tokens has expired.
func (g gap) endsAt() int64 { return time.UnixMilli(g.Until).Add(longestReach).Unix() + clockSlack }

func gaps(store *storage.Store) storage.Table { return store.System("gap") }

// issuedAt returns the time in a token's ID, or false if the gateway makes no such ID.
func issuedAt(jti string) (time.Time, bool) {
	u, err := ulid.ParseStrict(jti)
	return u.Timestamp(), err == nil && jti == strings.ToLower(jti)
}

// NoteRestore records the gap that a restore has left, if the store has just been restored. A backup
// does not say when it was taken, but that was after the newest token that it knows was issued.
func NoteRestore(ctx context.Context, store *storage.Store, now time.Time) error {
	if restored, err := store.IsRestored(); !restored {
		return err
	}
	newest := now.Add(-longestReach)
	var failed error
	err := store.EachTenant(ctx, func(data *storage.Tenant) {
		t := Tenant{Data: data}
		for _, table := range []storage.Table{t.grants(), t.spareGrants(), t.revocable()} {
			failed = errors.Join(failed, table.Walk(ctx, func(jti string, _ []byte, _ int64) error {
				if at, ok := issuedAt(jti); ok && at.After(newest) && !at.After(now) {
					newest = at
				}
				return nil
			}))
		}
	})
	if err = errors.Join(err, failed); err != nil {
		return err
	}
	g, b := gap{newest.Add(-gapSlack).UnixMilli(), now.Add(gapSlack).UnixMilli()}, store.NewBatch()
	b.PutJSON(gaps(store), g.key(), g, g.endsAt())
	return b.Commit()
}

// admitForgotten decides whether jti, which the caller's tenant does not know, may be a token that a
// restore has lost. If so it counts the revocation in b, and returns when that token's reach ends, and
// otherwise 0. The tenant's lock on allowances is held.
func (r *Registry) admitForgotten(b *storage.Batch, c Caller, jti string) (until int64, err error) {
	at, ok := issuedAt(jti)
	if until = at.Add(longestReach).Unix(); !ok || until < r.config.Now().Unix() {
		return 0, nil
	}
	var all []gap
	err = gaps(r.store).Each("", func(stored storage.Record) error {
		all = append(all, gap{})
		return stored.Decode(&all[len(all)-1])
	})
	i := slices.IndexFunc(all, func(g gap) bool { return g.From <= at.UnixMilli() && at.UnixMilli() <= g.Until })
	if i < 0 || err != nil {
		return 0, err
	}
	counts, key, next := c.Tenant.Data.Table("blind-revocations"), all[i].key()+":login", "ask the operator to retire the gateway's key"
	if len(c.Claims.Minters) > 0 {
		key, next = all[i].key()+":minted", "log in with the tenant's key"
	}
	var used int
	if _, err := counts.GetJSON(key, &used); err != nil {
		return 0, err
	}
	if used >= maxBlindRevocations {
		return 0, fault.QuotaExceeded.Errorf("%d tokens that a restore may have lost have been revoked already: %s", maxBlindRevocations, next)
	}
	b.PutJSON(counts, key, used+1, all[i].endsAt())
	return until, nil
}
