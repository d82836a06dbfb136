// Package devices enrolls the machines on the other end of nodes, and issues their tokens.
package devices

import (
	"strconv"
	"sync"
	"time"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/internal/stripe"
	"github.com/tenon-gateway/tenon/runtime/internal/audit"
	"github.com/tenon-gateway/tenon/runtime/internal/tenants"
	"github.com/tenon-gateway/tenon/storage"
)

const mockDevices = 5

// Device is what may be shown of a device.
type Device struct {
	Node       id.Node `json:"node_id"`
	Name       string  `json:"name"`
	Kid        string  `json:"kid"`
	EnrolledAt int64   `json:"enrolled_at"`
	RevokedAt  int64   `json:"revoked_at,omitempty"`
	LastSeenAt int64   `json:"last_seen_at,omitempty"`
}

// Presence is a device, and whether it is connected.
type Presence struct {
	Device
	Online bool `json:"online"`
}

type record struct {
	Device
	Pub string `json:"pub"`
}

func records(t *tenants.Tenant) storage.Table { return t.Data.CountedTable("device") }

// sightings are apart from the records, so that noting one cannot undo a revocation.
func sightings(t *tenants.Tenant) storage.Table { return t.Data.Table("device-seen") }

// Service is all tenants' devices.
type Service struct {
	tenants *tenants.Registry
	locks   [256]sync.Mutex // by tenant and what is spent or changed, held until that is durable
}

// New returns the service.
func New(registry *tenants.Registry) *Service { return &Service{tenants: registry} }

func (s *Service) lock(t *tenants.Tenant, key string) (unlock func()) {
	return stripe.Lock(s.locks[:], t.ID().String()+key)
}

// SeedMock gives the mock tenant its standing devices. They have no keys, and never log in.
func (s *Service) SeedMock() error {
	t, err := s.tenants.Get(id.MockTenant)
	if err != nil {
		return err
	}
	b := t.Data.NewBatch()
	if existing, err := records(t).Keys("", "", 1); err != nil || len(existing) > 0 {
		return err
	}
	for i := 1; i <= mockDevices; i++ {
		node, _ := id.ParseNode(id.ULID{15: byte(i)}.String()) // a ULID is a valid name
		b.PutJSON(records(t), node.String(), record{Device: Device{Node: node, Name: "mock-" + strconv.Itoa(i), EnrolledAt: time.Now().Unix()}}, 0)
	}
	return b.Commit()
}

func find(t *tenants.Tenant, node id.Node) (rec record, err error) {
	found, err := records(t).GetJSON(node.String(), &rec)
	if err == nil && !found {
		err = fault.NotFound.Errorf("there is no device %s", node)
	}
	return rec, err
}

func (rec record) describe(t *tenants.Tenant) (Device, error) {
	_, err := sightings(t).GetJSON(rec.Node.String(), &rec.LastSeenAt)
	return rec.Device, err
}

// Get describes one of a tenant's devices, or returns fault.NotFound.
func Get(t *tenants.Tenant, node id.Node) (Device, error) {
	rec, err := find(t, node)
	if err != nil {
		return Device{}, err
	}
	return rec.describe(t)
}

// List returns up to limit of a tenant's devices, oldest first.
func List(t *tenants.Tenant, after string, limit int) ([]Device, error) {
	stored, err := records(t).List("", after, limit)
	list := make([]Device, len(stored))
	for i := 0; err == nil && i < len(stored); i++ {
		var rec record
		if err = stored[i].Decode(&rec); err == nil {
			list[i], err = rec.describe(t)
		}
	}
	return list, err
}

// NoteSeen stores when a device was last heard from.
func NoteSeen(t *tenants.Tenant, node id.Node, at time.Time) error {
	b := t.Data.NewBatch()
	b.PutJSON(sightings(t), node.String(), at.Unix(), 0)
	return b.Commit()
}

// Revoke ends a device's tokens and log-ins. Its node keeps its shadow and state.
func (s *Service) Revoke(c tenants.Caller, node id.Node) error {
	t, now := c.Tenant, time.Now()
	defer s.lock(t, node.String())()
	b := c.NewBatch()
	rec, err := find(t, node)
	if err != nil || rec.RevokedAt != 0 {
		return err
	}
	rec.RevokedAt, rec.Pub = now.Unix(), ""
	b.PutJSON(records(t), node.String(), rec, 0)
	t.Audit.Add(b, audit.DeviceRevoked, c.Actor(), now, audit.String("node", node.String()))
	return s.tenants.RevokeMinter(b, t, node.String(), now.Add(runtimeLife).Unix())
}
