package engine

import (
	"crypto/sha256"
	"encoding/hex"
	"time"

	"github.com/tenon-gateway/tenon/hostabi"
	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/runtime/internal/audit"
	"github.com/tenon-gateway/tenon/runtime/internal/shadow"
	"github.com/tenon-gateway/tenon/storage"
)

// Whatever can move a device has a row in the safety log before the device hears of it. A row names what was
// sent only by its hash, since a log is read under other scopes than a shadow is.

func digest(key string, data []byte) audit.Field {
	sum := sha256.Sum256(data)
	return audit.String(key, hex.EncodeToString(sum[:]))
}

func desiredFields(s shadow.Shadow) []audit.Field {
	return []audit.Field{digest("desired_sha256", s.Desired), audit.Int("shadow_version", s.Version)}
}

// NoteDesired puts into b that the caller has given a node the desired half of s, by the means that via names.
// It fails if the safety log is full, and b must then not commit the change.
func (c *Caller) NoteDesired(b *storage.Batch, node id.Node, s shadow.Shadow, via string) error {
	if err := c.Tenant.Audit.Room(audit.Safety); err != nil {
		return err
	}
	c.Tenant.Audit.Add(b, audit.DesiredChanged, c.Actor(), time.Now(), append(desiredFields(s),
		audit.String("node", node.String()), audit.String("request_id", c.RequestID), audit.String("via", via))...)
	return nil
}

// noteDesired gives an event one row however often it has patched desired, since the device hears only the last.
func (ev *event) noteDesired() {
	if ev.desired != nil {
		ev.addSafetyRow(&ev.turn.OnSuccess, audit.DesiredChanged, desiredFields(*ev.desired)...)
	}
}

// recordCommand commits a row of its own, which stays whatever becomes of the event.
func (ev *event) recordCommand(command []byte, isOnline bool) error {
	if err := ev.tenant.Audit.Room(audit.Safety); err != nil {
		return err
	}
	b := ev.tenant.Data.NewBatch()
	ev.addSafetyRow(b, audit.DeviceCommanded, digest("command_sha256", command), audit.Bool("online", isOnline))
	return b.Commit()
}

func (ev *event) addSafetyRow(b *storage.Batch, t audit.Type, fields ...audit.Field) {
	via := "socket"
	if ev.call.Tool != "" {
		via = "tool"
	} else if ev.call.Event == hostabi.Alarm {
		via = "alarm"
	}
	ev.tenant.Audit.Add(b, t, ev.by, time.Now(), append(fields, audit.String("node", ev.node.String()), audit.String("plugin", ev.plugin.Name.String()),
		audit.String("request_id", ev.call.RequestID), audit.String("tool", ev.call.Tool), audit.String("via", via))...)
}
