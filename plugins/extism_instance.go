package plugins

import (
	"cmp"
	"encoding/json"
	"fmt"

	"github.com/tenon-gateway/tenon/hostabi"
	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/plugins/internal/manifest"
)

const (
	// kernelStep is how much a kernel's memory grows at a time.
	kernelStep = 4 << 10
	// keptKernel is the most that an idle kernel keeps. More is given back to the system.
	keptKernel = 256 << 10
)

// extismInstance is what an instance of an Extism plugin has beyond others.
type extismInstance struct {
	kernel *hostabi.Kernel
	memory kernelMemory
}

// kernelMemory is a second reservation, which shares the instance's limit with its linear memory.
type kernelMemory struct {
	linear   *linearMemory
	reserved []byte
	used     int // in this call
	touched  int // in any
}

func (m *kernelMemory) Grow(size, overhead int) []byte {
	size = max(m.used, (size+kernelStep-1)&^(kernelStep-1))
	limit, charge := len(m.linear.reserved), max(m.linear.beside, uint64(max(size, m.touched)+overhead))
	if m.linear.size+charge > uint64(limit) {
		return nil
	}
	if m.reserved == nil {
		var err error
		if m.reserved, err = reserve(limit); err != nil {
			return nil
		}
	}
	m.used, m.touched, m.linear.beside = size, max(size, m.touched), charge
	return m.reserved[:size:size]
}

func (m *kernelMemory) Clear() {
	if m.touched > keptKernel {
		m.release()
	}
	clear(m.reserved[:m.used])
	m.used, m.linear.beside = 0, uint64(m.touched)
}

func (m *kernelMemory) release() {
	if m.reserved != nil {
		unreserve(m.reserved)
	}
	m.reserved, m.used, m.touched = nil, 0, 0
}

func (i *instance) useKernel() {
	m := i.plugin.manifest
	i.extism = &extismInstance{memory: kernelMemory{linear: &i.memory}}
	i.extism.kernel = i.guest.UseKernel(&i.extism.memory, m.Config, m.Secrets)
}

// runExtism calls the export that serves c's tool, and says whether the instance may be used again.
func (i *instance) runExtism(c *hostabi.Call) (healthy bool, err error) {
	if c.Event != hostabi.ToolCall { // left from a version with another ABI, or a client's socket
		return true, fault.ToolFailed.Errorf("plugin %s is an Extism plugin, which takes only tool calls", i.plugin.Name)
	}
	x, dispatch := i.extism, i.plugin.manifest.Dispatch
	export := cmp.Or(dispatch, c.Tool)
	defer x.kernel.Reset()
	before, after := envelope(dispatch, c)
	if err := x.kernel.SetInput(before, c.Input, after); err != nil {
		return false, err
	}
	i.stack[0] = 0
	err = i.call(export, c)
	if i.exitedWell {
		i.stack[0] = 0
	} else if err != nil {
		return false, err
	}
	output, failure := x.kernel.Result()
	switch status := int32(i.stack[0]); {
	case len(failure) > 0:
		err = fault.ToolFailed.Errorf("%s", guestText(string(failure[:min(len(failure), maxMessage+1)])))
	case status != 0 && len(output) > 0:
		err = fault.ToolFailed.Errorf("%s", guestText(string(output)))
	case status != 0:
		err = fault.ToolFailed.Errorf("the tool failed with status %d", status)
	default:
		c.Output, err = append(c.Output[:0], output...), nil
	}
	return !i.exitedWell && export != commandExport && (err == nil || c.Owner == 0), err
}

// envelope returns what goes around the arguments of an MCP-style tool.
func envelope(dispatch string, c *hostabi.Call) (before, after []byte) {
	switch dispatch { // a tool's name needs no escaping
	case manifest.DispatchCall:
		return fmt.Appendf(nil, `{"method":"tools/call","params":{"name":"%s","arguments":`, c.Tool), []byte("}}")
	case manifest.DispatchCallTool:
		requestID, _ := json.Marshal(c.RequestID) // a string always encodes
		return fmt.Appendf(nil, `{"context":{"id":%s,"_meta":{}},"request":{"name":"%s","arguments":`, requestID, c.Tool), []byte("}}")
	}
	return nil, nil
}
