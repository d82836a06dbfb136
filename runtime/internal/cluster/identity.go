package cluster

import (
	"context"
	"crypto/ed25519"
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"errors"
	"fmt"
	"math/big"
	"time"
)

// identity is how peers know each other: by TLS, with a key that follows from the cluster's secret
// and the signing key together.
type identity struct {
	certificate tls.Certificate
	public      ed25519.PublicKey
	signingKid  string
}

func newIdentity(c Config) (*identity, error) {
	seed, err := hkdf.Key(sha256.New, c.SigningKey.Seed(), c.Secret, "tenon cluster peer", ed25519.SeedSize)
	if err != nil {
		return nil, err
	}
	key := ed25519.NewKeyFromSeed(seed)
	id := &identity{public: key.Public().(ed25519.PublicKey), signingKid: c.SigningKey.Public().Kid()}
	template := &x509.Certificate{SerialNumber: big.NewInt(1), Subject: pkix.Name{CommonName: id.signingKid}, NotAfter: time.Now().AddDate(100, 0, 0)}
	der, err := x509.CreateCertificate(rand.Reader, template, template, id.public, key)
	id.certificate = tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key}
	return id, err
}

var (
	errOtherKey    = errors.New("it has a different signing key: every member needs the same --signing-key")
	errOtherSecret = errors.New("it has a different secret: every member needs the same --cluster-secret-file")
)

// tls serves both ends of a route.
func (id *identity) tls() *tls.Config {
	return &tls.Config{
		MinVersion: tls.VersionTLS13, Certificates: []tls.Certificate{id.certificate}, ClientAuth: tls.RequireAnyClientCert,
		InsecureSkipVerify: true, // of names and chains: the key itself is compared
		VerifyConnection: func(state tls.ConnectionState) error {
			switch peers := state.PeerCertificates; {
			case len(peers) > 0 && id.public.Equal(peers[0].PublicKey):
				return nil
			case len(peers) > 0 && peers[0].Subject.CommonName == id.signingKid:
				return errOtherSecret
			}
			return errOtherKey
		},
	}
}

// checkPeers says why the member cannot join, if the peers that answer all differ from it.
func (id *identity) checkPeers(ctx context.Context, peers []string) (refusal error) {
	for _, peer := range peers {
		err := attempt(ctx, func(ctx context.Context) error {
			conn, err := (&tls.Dialer{Config: id.tls()}).DialContext(ctx, "tcp", peer)
			if err == nil {
				_ = conn.Close()
			}
			return err
		})
		if err == nil {
			return nil
		}
		if errors.Is(err, errOtherKey) || errors.Is(err, errOtherSecret) {
			refusal = fmt.Errorf("cannot join the cluster at %s: %w", peer, err)
		}
	}
	return refusal
}
