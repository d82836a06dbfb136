package engine

import (
	"errors"
	"time"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/internal/text"
	"github.com/tenon-gateway/tenon/runtime/internal/devices"
	"github.com/tenon-gateway/tenon/runtime/internal/shadow"
	"github.com/tenon-gateway/tenon/storage"
)

// ErrOffline is the answer to a command for a device that is not connected.
var ErrOffline = fault.NodeOffline.Errorf("the node's device is not connected")

// OnlineDevices is how events reach the devices that are connected to their nodes.
type OnlineDevices interface {
	// Command returns the device's answer, or fault.NodeOffline if none comes within timeout.
	Command(h *Home, node id.Node, payload []byte, timeout time.Duration) ([]byte, error)
	// TellShadow sends s to the device, if that is online, once after is durable.
	TellShadow(h *Home, node id.Node, s shadow.Shadow, after *storage.Flush)
	// Presence adds what only memory knows of a device.
	Presence(h *Home, device devices.Device) devices.Presence
}

// CommandDevice leaves the guest a tenth of its remaining time to deal with no answer.
func (ev *event) CommandDevice(command []byte, timeout time.Duration) (answer []byte, err error) {
	l := ev.engine.Limits
	if len(command) > int(l.Message) {
		return nil, fault.TooLarge.Errorf("a command may have %s", l.Message.Words())
	}
	if err := text.CheckJSON(command, int(l.JSONDepth)); err != nil {
		return nil, fault.BadRequest.Errorf("the command is not valid JSON: %v", err)
	}
	if err := ev.turn.Gate(); err != nil {
		return nil, err
	}
	isOnline := ev.engine.online.Presence(ev.home, devices.Device{Node: ev.node}).Online
	if err := ev.recordCommand(command, isOnline); err != nil {
		return nil, err
	}
	if !isOnline { // and if it has connected since, the row says that nothing was sent
		ev.noteOffline(ErrOffline)
		return nil, ErrOffline
	}
	if most := time.Until(ev.call.Deadline) * 9 / 10; timeout <= 0 || timeout > most {
		timeout = most
	}
	answer, err = ev.engine.online.Command(ev.home, ev.node, command, timeout)
	ev.noteOffline(err)
	return answer, err
}

// noteOffline has the event end in fault.NodeOffline if the guest goes on to fail.
func (ev *event) noteOffline(err error) { ev.offline = errors.Is(err, fault.NodeOffline) }
