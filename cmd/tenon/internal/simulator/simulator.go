// Package simulator plays a device that does as it is told.
package simulator

import (
	"context"
	"encoding/json"
	"fmt"

	"github.com/tenon-gateway/tenon/cmd/tenon/internal/safejson"
	"github.com/tenon-gateway/tenon/sdk/client"
)

type simulator struct {
	device  *client.Device
	say     func(format string, args ...any)
	desired map[string]any // as last followed; nil until a connection's first shadow
}

// Play keeps device connected until ctx ends. It reports whatever is desired, answers each command,
// and tells say of all that happens.
func Play(ctx context.Context, device *client.Device, say func(format string, args ...any)) error {
	s := &simulator{device: device, say: say}
	return device.Run(ctx, client.DeviceHandler{
		Online: func() {
			s.desired = nil
			say("online")
		},
		Shadow:  s.follow,
		Command: s.answer,
		Error:   func(err error) { say("error    %v", err) },
	})
}

func (s *simulator) answer(command json.RawMessage) json.RawMessage {
	s.say("command  %s", command)
	if set, ok := members(command)["set"].(map[string]any); ok {
		s.report(set)
	}
	return fmt.Appendf(nil, `{"ok":true,"command":%s}`, command)
}

// follow goes by the last desired half where it can, since the reported half of a shadow lacks
// the reports that are on their way.
func (s *simulator) follow(shadow client.Shadow) {
	s.say("desired  %s (version %d)", shadow.Desired, shadow.Version)
	desired := members(shadow.Desired)
	if s.desired == nil {
		s.report(changes(members(shadow.Reported), desired, false))
	} else {
		s.report(changes(s.desired, desired, true))
	}
	s.desired = desired
}

func (s *simulator) report(patch map[string]any) {
	if len(patch) == 0 {
		return
	}
	encoded, err := safejson.Encode(patch, "")
	if err == nil {
		err = s.device.Report([]byte(encoded))
	}
	if err != nil {
		s.say("error    %v", err)
		return
	}
	s.say("report   %s", encoded)
}
