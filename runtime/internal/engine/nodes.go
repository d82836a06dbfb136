package engine

import (
	"errors"
	"slices"

	"github.com/tenon-gateway/tenon/actors"
	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/internal/scope"
	"github.com/tenon-gateway/tenon/runtime/internal/devices"
)

const (
	// maxNodeName is the length of the longest id.Node.
	maxNodeName = 128
	// maxStateOwners bounds the plugins, which may be deleted ones, whose state is looked for in a node.
	maxStateOwners = 1000
)

var readDevices = scope.Need{Resource: scope.Devices, Verb: scope.Read}

// NodeEntry is a node in a listing.
type NodeEntry struct {
	Node string `json:"node"`
}

// NodeInfo is what a node holds.
type NodeInfo struct {
	Node    id.Node           `json:"node"`
	Plugins []NodePlugin      `json:"plugins"`
	Device  *devices.Presence `json:"device,omitempty"`
	Sockets int               `json:"sockets"`
}

// NodePlugin is a plugin that has state, an alarm or a socket in a node.
type NodePlugin struct {
	Name    string `json:"name"`
	AlarmMS int64  `json:"alarm_ms,omitempty"`
}

// Nodes returns in byte order up to limit nodes that store something or are devices, and whose
// names start with prefix and sort after the name after.
func (e *Engine) Nodes(c *Caller, prefix, after string, limit int) ([]NodeEntry, error) {
	if len(prefix) > maxNodeName || len(after) > maxNodeName {
		return nil, fault.BadRequest.Errorf("prefix and after may have %d bytes each", maxNodeName)
	}
	stored, err := c.Tenant.Data.Nodes(prefix, after, limit)
	if err != nil {
		return nil, err
	}
	enrolled, err := devices.Nodes(c.Tenant, prefix, after, limit)
	names := slices.Compact(slices.Sorted(slices.Values(append(stored, enrolled...))))
	nodes := make([]NodeEntry, min(len(names), limit))
	for i := range nodes {
		nodes[i].Node = names[i]
	}
	return nodes, err
}

// Node describes any node, since one exists as soon as it is named. Its device is shown only to a
// caller who may read devices.
func (e *Engine) Node(c *Caller, node id.Node) (NodeInfo, error) {
	info := NodeInfo{Node: node, Plugins: []NodePlugin{}}
	if c.Require(readDevices) == nil {
		if device, err := devices.Get(c.Tenant, node); err == nil {
			info.Device = new(e.online.Presence(c.Home, device))
		} else if !errors.Is(err, fault.NotFound) {
			return info, err
		}
	}
	active, err := c.Plugins.Plugins()
	if err != nil {
		return info, err
	}
	alarms := map[string]int64{}
	var names []string
	err = e.InActor(c, node, func(turn *actors.Event) error {
		for _, p := range active {
			at, sockets := turn.Alarm(p.Name).At, len(turn.Room(c.Sockets, p.Name).List(""))
			if info.Sockets += sockets; at != 0 || sockets > 0 {
				names, alarms[p.Name.String()] = append(names, p.Name.String()), at
			}
		}
		return nil
	})
	if err != nil {
		return info, err
	}
	owners, err := c.Tenant.Data.StateOwners(node, maxStateOwners)
	for _, name := range slices.Compact(slices.Sorted(slices.Values(append(names, owners...)))) {
		info.Plugins = append(info.Plugins, NodePlugin{name, alarms[name]})
	}
	return info, err
}
