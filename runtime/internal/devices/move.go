package devices

import (
	"context"
	"encoding/json"

	"github.com/tenon-gateway/tenon/internal/archive"
	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/hybrid"
	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/runtime/internal/tenants"
	"github.com/tenon-gateway/tenon/storage"
)

// maxRecord has room for a key and a name.
const maxRecord = 16 << 10

// Export writes a tenant's devices, with their public keys.
func Export(t *tenants.Tenant, at *storage.Snapshot, w *archive.Writer) error {
	return records(t).At(at).Each("", func(r storage.Record) error { return w.Add(archive.Device, r.Key, r.Value, 0) })
}

// Import checks and stores an untrusted record of Export's.
func Import(t *tenants.Tenant, l *storage.Loader, from *archive.Record) error {
	data, err := from.Bytes(maxRecord)
	if err != nil {
		return err
	}
	var rec record
	node, err := id.ParseNode(from.Key)
	if err != nil || json.Unmarshal(data, &rec) != nil || rec.Node != node || len(rec.Name) > maxName || len(rec.Kid) > maxName {
		return fault.BadRequest.Errorf("a device needs its node_id, and a name of up to %d bytes", maxName)
	}
	if rec.LastSeenAt = 0; rec.RevokedAt != 0 {
		rec.Pub = ""
	} else {
		key, err := hybrid.ParsePublicKey(rec.Pub)
		if err != nil {
			return fault.BadRequest.Errorf("the device's key: %v", err)
		}
		rec.Kid, rec.Pub = key.Kid(), key.String()
	}
	if data, err = json.Marshal(rec); err != nil {
		return err
	}
	return l.Put(records(t), node.String(), data)
}

// DeleteAll forgets a tenant's devices.
func DeleteAll(ctx context.Context, t *tenants.Tenant) error {
	if err := records(t).DeleteAll(ctx, ""); err != nil {
		return err
	}
	return sightings(t).DeleteAll(ctx, "")
}
