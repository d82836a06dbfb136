package tenants

import (
	"net/netip"
	"slices"
	"time"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/hybrid"
	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/internal/scope"
	"github.com/tenon-gateway/tenon/internal/stripe"
	"github.com/tenon-gateway/tenon/internal/token"
	"github.com/tenon-gateway/tenon/runtime/internal/audit"
	"github.com/tenon-gateway/tenon/storage"
)

const loginLife = time.Hour

// Answer is the second step of init.
type Answer struct {
	Challenge       string `json:"challenge"`
	Signature       string `json:"signature"`
	HybridSignature string `json:"hybrid_signature"`
}

// Session is the reply to an Answer.
type Session struct {
	TenantID id.Tenant `json:"tenant_id"`
	Issued
}

// Login answers the second step of init, from the client at source. It signs the tenant up if it is new.
func (r *Registry) Login(a Answer, source netip.Addr) (Session, error) {
	p, err := r.openChallenge(a.Challenge)
	if err != nil {
		return Session{}, err
	}
	if !r.IsOwnURL(p.Gateway) { // the public URL has changed since, and a signature for the old one is not to count
		p.Gateway = r.config.PublicURL
	}
	message := p.message()
	if err := p.subject.Verify(message, a.Signature); err != nil {
		return Session{}, fault.Unauthenticated.Errorf("signature: %v", err)
	}

	defer r.lockID(p.subject.Tenant())()
	b := r.store.NewBatch()
	if unused, err := r.Spend(b, "challenge:"+p.Nonce, p.expiresAt()); err != nil {
		return Session{}, err
	} else if !unused {
		return Session{}, fault.Unauthenticated.Errorf("the challenge has been used: start init again")
	}
	t, err := r.find(p.subject.Tenant())
	if err != nil {
		return Session{}, err
	}
	pinned := p.HybridKey
	if t != nil {
		pinned = t.record.Load().LoginKey
	}
	if err := checkLoginKey(pinned, message, a); err != nil {
		return Session{}, err
	}
	from := r.SourceField(source)
	if t == nil {
		return r.signUp(b, p, from)
	}
	if err := t.CheckActive(); err != nil {
		return Session{}, err
	}
	if p.Invite != "" { // its own parent's is let pass, so that a sign-up can be retried
		if c, err := r.inviter(p.Invite); err != nil {
			return Session{}, err
		} else if c.Tenant.ID() != t.record.Load().Parent {
			return Session{}, fault.Conflict.Errorf("the tenant exists already, and an invite counts only at sign-up")
		}
	}
	return r.openSession(b, t, from)
}

// lockID keeps out other log-ins of a tenant, and the end of its purge.
func (r *Registry) lockID(tid id.Tenant) (unlock func()) {
	return stripe.Lock(r.joining[:], tid.String())
}

func (r *Registry) signUp(b *storage.Batch, p *pending, from audit.Field) (Session, error) {
	var parent *Tenant
	by := audit.Actor{DID: p.subject.String()}
	if p.Invite != "" {
		c, err := r.inviter(p.Invite)
		if err != nil {
			return Session{}, err
		}
		parent = c.Tenant
		parent.tree.queueing.Lock()
		defer parent.tree.queueing.Unlock()
		parent.tree.changing.Lock()
		defer parent.tree.changing.Unlock()
		if err := r.redeem(b, p.Invite); err != nil {
			return Session{}, err
		}
		parent.Audit.Add(b, audit.ChildJoined, by, r.config.Now(), audit.String("jti", c.Claims.ID),
			audit.Bool("self_managed", p.SelfManaged), audit.String("tenant_id", p.subject.Tenant().String()))
	} else if !r.config.OpenEnrollment && !slices.Contains(r.config.Allowed, p.subject) {
		return Session{}, fault.EnrollmentDenied.Errorf("%s may not sign up here: it needs an invite, or the operator has to allow it", p.subject)
	}
	if err := r.reserve(p.subject.Tenant(), parent); err != nil {
		return Session{}, err
	}
	return r.openSession(b, r.create(b, &record{DID: by.DID, SelfManaged: p.SelfManaged}, p.key, parent, by), from)
}

// openSession commits b with a token that stands for the tenant's own keys.
func (r *Registry) openSession(b *storage.Batch, t *Tenant, from audit.Field) (Session, error) {
	subject := t.record.Load().DID
	claims := token.Claims{Type: token.Access, Subject: subject, Scopes: scope.NewSet(scope.All(t.ID()))}
	issued, err := r.Sign(t, &claims, loginLife)
	if err != nil {
		return Session{}, err
	}
	t.keepRevocable(b, issued.ID, issued.ExpiresAt)
	r.noteIssued(b, t, audit.Actor{DID: subject}, &claims, from)
	return Session{t.ID(), issued}, b.Commit()
}

func checkLoginKey(pub, message string, a Answer) error {
	if pub == "" {
		return nil
	}
	if a.HybridSignature == "" {
		return fault.Unauthenticated.Errorf("hybrid_signature is missing: this tenant logs in with its hybrid key too")
	}
	key, err := hybrid.ParsePublicKey(pub)
	if err != nil {
		return err
	}
	signature, err := hybrid.DecodeBase64(a.HybridSignature)
	if err != nil || !key.Verify([]byte(message), signature) {
		return fault.Unauthenticated.Errorf("hybrid_signature is not by this tenant's log-in key, %s", key.Kid())
	}
	return nil
}
