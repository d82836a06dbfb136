package cluster

import (
	"cmp"
	"context"
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/tenon-gateway/tenon/internal/pause"
	"github.com/tenon-gateway/tenon/storage"
)

const (
	genesisNote = "genesis"
	// foundingKey holds, in a member's own database, the ID of its last try to begin the cluster.
	foundingKey = "founding"
	// gatherTime is how long a new cluster waits for the rest of its members, one of which may bring data.
	gatherTime = 5 * time.Second
)

// genesis says which snapshots the cluster began with.
type genesis struct {
	ID string `json:"id"`
	// Seed is the mark of the data that they were made from.
	Seed string `json:"seed"`
}

func (g genesis) object(shard int) string { return fmt.Sprintf("genesis-%s-%02d", g.ID, shard) }

func isGenesisOf(object string, shard int) bool {
	return strings.HasPrefix(object, "genesis-") && strings.HasSuffix(object, fmt.Sprintf("-%02d", shard))
}

// Seed is the data of a single gateway, from which a cluster can begin.
type Seed struct {
	// Mark identifies data that the operator has brought. It is empty for data made on the spot.
	Mark string
	// Scan gives a shard's keys, a page at a time.
	Scan func(ctx context.Context, shard int, page func([]storage.Write) error) error
	// Prepare is called first, if the cluster is to begin from this seed.
	Prepare func(ctx context.Context) error
}

// ErrNotEmpty means that a member has brought data to a cluster that began without it.
var ErrNotEmpty = errors.New("the cluster already has other data")

// Join returns once the cluster has begun, from this member's seed or another's, and the copy of the
// control shard is current.
func (m *Member) Join(ctx context.Context, seed Seed) error {
	defer m.seeding.Store(false)
	var g genesis
	for began := clock(); ; {
		found, err := m.note(ctx, genesisNote, &g)
		if found != 0 && err == nil {
			break
		}
		if err == nil && m.control.position().Seq == 0 && m.isFounder(since(began)) {
			tried := clock()
			if err = m.found(ctx, seed); err != nil && !errors.Is(err, errBegun) {
				m.log.Warn("the cluster has not begun", "error", err)
				pause.For(ctx, min(since(tried)+time.Second, stallTime))
			}
		}
		if !pause.For(ctx, announceEvery) {
			return errors.Join(ctx.Err(), err)
		}
	}
	if seed.Mark != "" && seed.Mark != g.Seed {
		return ErrNotEmpty
	}
	if err := m.checkCopy(g); err != nil {
		return err
	}
	keep := context.AfterFunc(ctx, m.stop) // a restore ends only with the member
	err := persist(ctx, m.control.sync)
	if !keep() {
		return errors.Join(ctx.Err(), err)
	}
	return err
}

// checkCopy keeps a copy of one cluster from following the logs of another.
func (m *Member) checkCopy(g genesis) error {
	stored, found, err := m.config.Replica.Get(genesisNote)
	if err == nil && !found {
		return m.config.Replica.Apply([]storage.Write{{Key: genesisNote, Value: []byte(g.ID)}})
	}
	if err == nil && string(stored) != g.ID {
		err = errors.New("this data directory belongs to another cluster: to join this one, start with an empty directory")
	}
	return err
}

// isFounder picks the member with data, or else the first by name. If two think so, one's note wins.
func (m *Member) isFounder(waited time.Duration) bool {
	var heard []*announcement
	for _, peer := range m.roster.list() {
		if peer.Seeding { // even if it is silent: it may be busy or restarting, and its data could not join later
			return peer.Process == m.roster.process
		} else if peer.isHeard() {
			heard = append(heard, peer)
		}
	}
	complete := m.size > 0 && len(heard) >= m.size && waited > 3*announceEvery
	return (complete || waited > gatherTime) && len(heard) > 0 && heard[0].Process == m.roster.process && !m.seeding.Load()
}

var (
	errBegun         = errors.New("the cluster has begun already")
	errNoRoomForSeed = errors.New("a member's disk has no room for the data that the cluster is to begin with: enlarge it")
)

func (m *Member) found(ctx context.Context, seed Seed) error {
	defer m.room.endUpload()
	g := genesis{ID: rand.Text(), Seed: seed.Mark}
	if err := m.replaceFounding(ctx, g); err != nil {
		return err
	}
	if err := m.prepare(ctx, seed); err != nil {
		return err
	}
	for _, s := range m.all() {
		scan := func(page func([]storage.Write) error) error { return seed.Scan(ctx, s.number, page) }
		if _, err := m.upload(ctx, g.object(s.number), m.checkNotBegun, scan); err != nil {
			return errors.Join(err, m.removeGenesis(ctx, g))
		}
	}
	note, _ := json.Marshal(g) // nothing in it can fail
	var winner genesis
	err := insist(ctx, func(ctx context.Context) error {
		_, err := m.notes.Create(ctx, genesisNote, note)
		if found, _ := m.note(ctx, genesisNote, &winner); found != 0 {
			return nil
		}
		return err
	})
	if winner.ID != "" && winner.ID != g.ID {
		return m.removeGenesis(ctx, g)
	}
	return err
}

// prepare stops a seed from copying more objects than some member has room for.
func (m *Member) prepare(ctx context.Context, seed Seed) error {
	if seed.Mark == "" { // it has none
		return seed.Prepare(ctx)
	}
	if !m.room.fits(raftRoom) {
		return errNoRoomForSeed
	}
	ctx, stop := context.WithCancelCause(ctx)
	var watching sync.WaitGroup
	defer watching.Wait()
	defer stop(nil)
	watching.Go(func() {
		for pause.For(ctx, retryPause) {
			if !m.room.fits(raftRoom) {
				stop(errNoRoomForSeed)
			}
		}
	})
	if err := seed.Prepare(ctx); err != nil {
		return cmp.Or(context.Cause(ctx), err)
	}
	return nil
}

func (m *Member) checkNotBegun(ctx context.Context) error {
	if found, _ := m.note(ctx, genesisNote, new(genesis)); found != 0 {
		return errBegun
	}
	return nil
}

// replaceFounding removes what this member's last try left, or each crash would cost the disks the
// size of the seed. What other members leave goes with discard, once the cluster has begun.
func (m *Member) replaceFounding(ctx context.Context, next genesis) error {
	last, found, err := m.config.Replica.Get(foundingKey)
	if err == nil && (found || next.Seed != "") { // a seed also removes the objects that it copied before
		// That try may have succeeded unseen. Unlike a read, a conditional write is never out of date.
		err = insist(ctx, func(ctx context.Context) error {
			if err := m.checkNotBegun(ctx); err != nil {
				return finalError{err}
			}
			_, err := m.js.Publish(ctx, noteSubjects+foundingKey, nil, jetstream.WithExpectLastSequenceForSubject(0, noteSubjects+genesisNote))
			return err
		})
	}
	if err == nil && found {
		err = m.removeGenesis(ctx, genesis{ID: string(last)})
	}
	if err != nil {
		return err
	}
	return m.config.Replica.Apply([]storage.Write{{Key: foundingKey, Value: []byte(next.ID)}})
}

func (m *Member) removeGenesis(ctx context.Context, g genesis) error {
	stream, err := m.openSnapshots(ctx)
	for shard := 0; err == nil && shard <= storage.ControlShard; shard++ {
		err = removeObject(ctx, stream, storedObject{name: g.object(shard), chunks: g.object(shard)})
	}
	return err
}

// sealer cannot fail: every length is fixed.
func (m *Member) sealer() cipher.AEAD {
	key, _ := hkdf.Key(sha256.New, m.config.SigningKey.Seed(), nil, "tenon cluster files", 32)
	block, _ := aes.NewCipher(key)
	aead, _ := cipher.NewGCMWithRandomNonce(block)
	return aead
}

// Seal encrypts what only members with the signing key are to read.
func (m *Member) Seal(plain []byte) []byte { return m.sealer().Seal(nil, nil, plain, nil) }

// Unseal reverses Seal.
func (m *Member) Unseal(sealed []byte) ([]byte, error) { return m.sealer().Open(nil, nil, sealed, nil) }
