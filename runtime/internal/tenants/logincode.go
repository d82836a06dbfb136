package tenants

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"strings"
	"time"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/internal/scope"
	"github.com/tenon-gateway/tenon/internal/token"
	"github.com/tenon-gateway/tenon/runtime/internal/audit"
	"github.com/tenon-gateway/tenon/storage"
)

const (
	loginCodeLife = 10 * time.Minute
	// codeTokenLife is the most that the token for a code lasts.
	codeTokenLife = 12 * time.Hour
)

var errBadCode = fault.Unauthenticated.Errorf("the log-in code is unknown, has expired or has been used")

// LoginCode is short enough for a link, and can be traded for a token once.
type LoginCode struct {
	Code      string `json:"code"`
	ID        string `json:"jti"`
	ExpiresAt int64  `json:"expires_at"`
}

// storedCode is what a code stands for: a ticket, which no route takes, and its minter's reach.
type storedCode struct {
	Ticket string    `json:"ticket"`
	Scopes scope.Set `json:"scope"`
	Until  int64     `json:"until"`
}

// loginCodes is keyed by hash, so that a copy of the store logs nobody in.
func (t *Tenant) loginCodes() storage.Table { return t.Data.Table("logincode") }

func hashOfCode(code string) string {
	sum := sha256.Sum256([]byte(code))
	return hex.EncodeToString(sum[:])
}

// IssueLoginCode issues a code for a token that has the caller's scopes and ends no later.
func (r *Registry) IssueLoginCode(c Caller) (LoginCode, error) {
	if len(c.Claims.Minters)+2 > maxMinters { // the ticket, then the token
		return LoginCode{}, errTooDeep
	}
	ticket, err := r.IssueTicket(c, token.LoginCode, audit.LoginCodeIssued, min(loginCodeLife, r.timeLeft(c)))
	if err != nil {
		return LoginCode{}, err
	}
	code := c.Tenant.ID().String() + "." + rand.Text()
	b := c.NewBatch()
	b.PutJSON(c.Tenant.loginCodes(), hashOfCode(code), storedCode{ticket.Token, c.Claims.Scopes, c.Claims.ExpiresAt}, ticket.ExpiresAt)
	return LoginCode{code, ticket.ID, ticket.ExpiresAt}, b.Commit()
}

// TenantOfCode returns the tenant that a log-in code claims to be for.
func TenantOfCode(code string) (id.Tenant, error) {
	name, _, _ := strings.Cut(code, ".")
	tid, err := id.ParseTenant(name)
	if err != nil {
		return tid, errBadCode
	}
	return tid, nil
}

// RedeemLoginCode spends a code on a minted token. A wrong code does not show whether its tenant exists.
func (r *Registry) RedeemLoginCode(code string) (Session, error) {
	tid, err := TenantOfCode(code)
	if err != nil {
		return Session{}, err
	}
	stored, c, err := r.spendCode(tid, code)
	if err != nil {
		return Session{}, err
	}
	// The ticket mints, with the reach of the token that asked for it.
	claims := *c.Claims
	claims.Scopes, claims.ExpiresAt = stored.Scopes, stored.Until
	c.Claims = &claims
	issued, err := r.Mint(c, TokenRequest{
		Subject: claims.Subject, Scopes: strings.Fields(stored.Scopes.String()), TTLSeconds: new(int64(codeTokenLife.Seconds())),
	})
	return Session{tid, issued}, err
}

func (r *Registry) spendCode(tid id.Tenant, code string) (stored storedCode, c Caller, err error) {
	defer r.lockID(tid)()
	t, err := r.find(tid)
	found := false
	if t != nil {
		found, err = t.loginCodes().GetJSON(hashOfCode(code), &stored)
	}
	if err != nil {
		return stored, c, err
	}
	if !found {
		return stored, c, errBadCode
	}
	if c, err = r.Authenticate([]byte(stored.Ticket), r.config.Now(), token.LoginCode); err != nil {
		return stored, c, err
	}
	b := t.Data.NewBatch()
	if unused, err := r.Spend(b, "code:"+c.Claims.ID, c.Claims.ExpiresAt); err != nil {
		return stored, c, err
	} else if !unused {
		return stored, c, errBadCode
	}
	b.Delete(t.loginCodes(), hashOfCode(code))
	return stored, c, b.Commit()
}
