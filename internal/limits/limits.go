// Package limits is the table of limits that an operator can set. The flags of `tenon serve` and
// the docs are held against it.
package limits

import (
	"fmt"
	"slices"
	"time"
)

// Limits holds one value for each row of Table.
type Limits struct {
	RateLimit     Count
	NodeRateLimit OptionalCount
	AdminRate     Count
	InitRate      Count
	InitBurst     Count

	Storage     Size
	Plugins     Count
	Queued      Size
	Descendants Count

	InvocationLog   Size
	AdminLog        Size
	SafetyLog       Size
	RuntimeTokenLog Size

	Module       Size
	Manifest     Size
	GuestMemory  Size
	MaxMemory    Size
	TenantMemory Size
	EventTime    Duration
	MaxEventTime Duration
	Input        Size
	Output       Size
	JSONDepth    Count
	EventLog     Size

	Key          Size
	Value        Size
	EventWrites  Size
	EventEntries Count
	EventAudit   Size
	ObjectKey    Size
	Object       Size

	Mailbox    Count
	QueueTime  Duration
	ActorCache Size
	IdleTime   Duration

	Sockets      Count
	Message      Size
	SocketBuffer Size
	Shadow       Size
	CallDepth    Count
	EgressBody   Size
	EgressConns  Count

	SnapshotAfter Size

	Header      Size
	RequestTime Duration
	Strangers   Count
	Connections Count
	// GatewayMemory is --max-memory. MaxMemory is the most for one guest.
	GatewayMemory OptionalSize
	DiskReserve   OptionalSize
}

// Row describes one limit.
type Row struct {
	Flag    string
	Value   Value
	Default string
	Usage   string
}

// Table lists the limits, bound to the fields of l.
func (l *Limits) Table() []Row {
	return []Row{
		{"rate-limit", &l.RateLimit, "10000", "requests per second for each tenant; one second's worth may come at once"},
		{"node-rate-limit", &l.NodeRateLimit, "0", "calls per second for each node; with 0, only the tenant's rate limit applies"},
		{"admin-rate", &l.AdminRate, "10", "admin requests per second for each depth of a tree; 1,000 seconds' worth may come at once"},
		{"init-rate", &l.InitRate, "2", "sign-ups and log-ins per second from one client address"},
		{"init-burst", &l.InitBurst, "60", "sign-ups and log-ins that one client address may make at once"},

		{"max-storage", &l.Storage, "10GiB", "bytes stored by a tree of tenants"},
		{"max-plugins", &l.Plugins, "100", "plugins deployed by a tree of tenants"},
		{"max-queued", &l.Queued, "256MiB", "memory for the requests that a tree of tenants has in progress; each counts as 32KiB plus its body and its reply"},
		{"max-descendants", &l.Descendants, "1000", "tenants in a tree, not counting its root"},

		{"max-invocation-log", &l.InvocationLog, "4GiB", "size of the invocation logs of a tree of tenants; beyond it, the oldest rows are deleted"},
		{"max-admin-log", &l.AdminLog, "4GiB", "size of the admin logs at each depth of a tree; beyond it, admin requests and deploys are refused"},
		{"max-safety-log", &l.SafetyLog, "16GiB", "size of the safety logs at each depth of a tree; beyond it, whatever would move a device is refused"},
		{"max-runtime-token-log", &l.RuntimeTokenLog, "16GiB", "size of the runtime_token logs at each depth of a tree; once they are half full, a device that logs in too often is refused"},

		{"max-module", &l.Module, "32MiB", "size of a WebAssembly module, after decompression"},
		{"max-manifest", &l.Manifest, "1MiB", "size of a manifest"},
		{"guest-memory", &l.GuestMemory, "64MiB", "memory of a plugin instance, if its manifest sets no limit"},
		{"max-guest-memory", &l.MaxMemory, "256MiB", "the most memory that a manifest may ask for"},
		{"max-tenant-memory", &l.TenantMemory, "1GiB", "memory of the plugins of a tree of tenants: instances, compiled code and schemas"},
		{"event-timeout", &l.EventTime, "5s", "time that an event may run, if its plugin's manifest sets no limit"},
		{"max-event-timeout", &l.MaxEventTime, "30s", "the longest time for an event that a manifest may ask for"},
		{"max-input", &l.Input, "4MiB", "size of a tool's input"},
		{"max-output", &l.Output, "4MiB", "size of a tool's output"},
		{"max-json-depth", &l.JSONDepth, "128", "depth to which JSON may nest in inputs, outputs and manifests"},
		{"max-event-log", &l.EventLog, "16KiB", "log text kept from one event"},

		{"max-key", &l.Key, "2KiB", "size of a KV or state key"},
		{"max-value", &l.Value, "2MiB", "size of a KV or state value"},
		{"max-event-writes", &l.EventWrites, "8MiB", "total size of the keys and values that one event writes"},
		{"max-event-entries", &l.EventEntries, "10000", "number of keys that one event writes or deletes"},
		{"max-event-audit", &l.EventAudit, "256KiB", "total size of the audit rows that one event adds"},
		{"max-object-key", &l.ObjectKey, "900", "size of an object key"},
		{"max-object", &l.Object, "5GiB", "size of an object"},

		{"max-mailbox", &l.Mailbox, "1024", "events waiting for one node"},
		{"queue-timeout", &l.QueueTime, "30s", "time that an event may wait for its node or for an instance; the least that it may wait for a processor"},
		{"actor-cache", &l.ActorCache, "128MiB", "memory that caches the state of idle nodes, for all tenants together"},
		{"idle-timeout", &l.IdleTime, "1m0s", "time until an unused node or instance is dropped from memory; compiled code stays five times as long"},

		{"max-sockets", &l.Sockets, "20000", "open WebSockets of a tree of tenants"},
		{"max-message", &l.Message, "1MiB", "size of a socket message or a device command"},
		{"max-socket-buffer", &l.SocketBuffer, "4MiB", "size of the messages waiting to be sent on one socket; beyond it, the socket is closed"},
		{"max-shadow", &l.Shadow, "64KiB", "size of a node's shadow"},
		{"max-call-depth", &l.CallDepth, "8", "depth to which calls from one node to another may nest"},
		{"max-egress-body", &l.EgressBody, "4MiB", "size of the body of a plugin's HTTP request, and of the response's body"},
		{"max-egress-connections", &l.EgressConns, "32", "outbound HTTP connections of a tree of tenants"},

		{"cluster-snapshot-after", &l.SnapshotAfter, "64MiB", "size at which a cluster replaces a shard's log with a snapshot; the log must also have outgrown the last snapshot"},

		{"max-header", &l.Header, "32KiB", "size of a request's line and headers"},
		{"request-timeout", &l.RequestTime, "30s", "time that a client has to send a request or read a reply; a streamed body gets this long for each MiB"},
		{"max-anonymous-connections", &l.Strangers, "4096", "open connections that have not yet sent a valid token; a further one closes the oldest"},
		{"max-connections", &l.Connections, "10000", "open HTTP connections of a tree of tenants; beyond it, a new one closes an idle one, if there is any"},
		{"max-memory", &l.GatewayMemory, "0", "memory of the whole gateway; 0 means the limit of its cgroup, or else the machine's memory"},
		{"disk-reserve", &l.DiskReserve, "0", "free disk space below which new data is refused; 0 means a quarter of the disk, up to 1GiB"},
	}
}

// PerMachine lists the limits that size one machine, and so may differ between a cluster's members.
var PerMachine = []string{"actor-cache", "idle-timeout", "max-anonymous-connections", "max-connections", "max-memory", "disk-reserve"}

// Shared returns the values of all other limits, by flag name.
func (l *Limits) Shared() map[string]string {
	values := map[string]string{}
	for _, row := range l.Table() {
		if !slices.Contains(PerMachine, row.Flag) {
			values[row.Flag] = row.Value.String()
		}
	}
	return values
}

// Default returns the limits that apply when the operator sets none.
func Default() *Limits {
	l := new(Limits)
	for _, row := range l.Table() {
		if err := row.Value.Set(row.Default); err != nil {
			panic(err)
		}
	}
	return l
}

// Parse returns the default limits, changed by values given by flag name.
func Parse(values map[string]string) (*Limits, error) { return Default().With(values) }

// With returns a copy of the limits, changed by values given by flag name.
func (l *Limits) With(values map[string]string) (*Limits, error) {
	l = new(*l)
	rows := make(map[string]Value)
	for _, row := range l.Table() {
		rows[row.Flag] = row.Value
	}
	for flag, text := range values {
		value, ok := rows[flag]
		if !ok {
			return nil, fmt.Errorf("there is no limit named %q", flag)
		}
		if err := value.Set(text); err != nil {
			return nil, fmt.Errorf("--%s: %w", flag, err)
		}
	}
	return l, l.check()
}

// check refuses limits that contradict each other or that storage could not honour.
func (l *Limits) check() error {
	for _, c := range []struct {
		ok   bool
		rule string
	}{
		{l.GuestMemory <= l.MaxMemory, "--guest-memory must not exceed --max-guest-memory"},
		{l.MaxMemory <= l.TenantMemory, "--max-guest-memory must not exceed --max-tenant-memory"},
		{l.MaxMemory <= 2*GiB, "--max-guest-memory must not exceed 2GiB"},
		{l.EventTime <= l.MaxEventTime, "--event-timeout must not exceed --max-event-timeout"},
		{l.Descendants <= 5000, "--max-descendants must not exceed 5000, so that a tree changes in one commit"},
		{l.Shadow <= 512*KiB, "--max-shadow must not exceed 512KiB"},
		{l.Module <= GiB, "--max-module must not exceed 1GiB"},
		{l.Output <= 64*MiB, "--max-output must not exceed 64MiB"},
		{l.EventAudit <= 8*MiB, "--max-event-audit must not exceed 8MiB"},
		{l.Key <= 16*KiB, "--max-key must not exceed 16KiB"},
		{l.Key+l.Value <= l.EventWrites, "--max-key plus --max-value must not exceed --max-event-writes"},
		{l.EventWrites <= 64*MiB, "--max-event-writes must not exceed 64MiB"},
		{l.EventEntries <= 100_000, "--max-event-entries must not exceed 100000"},
		{l.ObjectKey <= 900, "--max-object-key must not exceed 900, or keys would not fit S3"},
		{l.Header >= 8*KiB, "--max-header must be at least 8KiB, to hold a token"},
		{l.GatewayMemory.Size == 0 || l.GatewayMemory.Size >= 128*MiB, "--max-memory must be at least 128MiB"},
		{l.JSONDepth <= 10_000, "--max-json-depth must not exceed 10000"},
		{l.IdleTime.D() >= 10*time.Millisecond, "--idle-timeout must be at least 10ms"},
	} {
		if !c.ok {
			return fmt.Errorf("limits: %s", c.rule)
		}
	}
	return nil
}
