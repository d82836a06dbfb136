// Package audit keeps each tenant's hash chains. A row is added to the batch that it describes,
// and the committer gives it its place in the chain, so the two are durable together.
package audit

import (
	"strings"

	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/storage"
)

// Gateway is the actor_did of the gateway's own acts.
const Gateway = "did:internal:gateway"

// Log is one of a tenant's chains.
type Log uint8

// The logs.
const (
	Admin Log = iota
	Safety
	RuntimeToken
	Plugin
	Invocation
	logCount
)

var logNames = [logCount]string{"admin", "safety", "runtime_token", "plugin", "invocation"}

func (l Log) String() string { return logNames[l] }

// ParseLog returns the log with this name, or fault.NotFound.
func ParseLog(name string) (Log, error) {
	for l, known := range logNames {
		if name == known {
			return Log(l), nil
		}
	}
	return 0, fault.NotFound.Errorf("there is no log named %.40q; the logs are %s", name, strings.Join(logNames[:], ", "))
}

// Type is a kind of row, which belongs to one log.
type Type struct {
	Log  Log
	Name string
}

// Types is the closed list of event types.
var Types []Type

func define(l Log, name string) Type {
	Types = append(Types, Type{l, name})
	return Type{l, name}
}

// The event types.
var (
	TenantCreated  = define(Admin, "tenant_created")
	TokenIssued    = define(Admin, "token_issued")
	PluginUploaded = define(Admin, "plugin_uploaded")
	PluginDeleted  = define(Admin, "plugin_deleted")
	KVCleared      = define(Admin, "kv_cleared")
	AccessDenied   = define(Admin, "access_denied")
	LogMended      = define(Admin, "log_mended")
	LogTrimmed     = define(Admin, "log_trimmed")

	LoginRefused       = define(Admin, "login_refused")
	LoginCodeRefused   = define(Admin, "login_code_refused")
	InviteRefused      = define(Admin, "invite_refused")
	EnrollmentRefused  = define(Admin, "enrollment_refused")
	DeviceLoginRefused = define(Admin, "device_login_refused")
	TokenStopped       = define(Admin, "token_stopped")

	TokenRevoked     = define(Admin, "token_revoked")
	InviteIssued     = define(Admin, "invite_issued")
	LoginCodeIssued  = define(Admin, "login_code_issued")
	ChildJoined      = define(Admin, "child_joined")
	TenantUpdated    = define(Admin, "tenant_updated")
	StatusChanged    = define(Admin, "status_changed")
	LimitsChanged    = define(Admin, "limits_changed")
	TrustRootAdded   = define(Admin, "trust_root_added")
	TrustRootRemoved = define(Admin, "trust_root_removed")
	LoginKeyChanged  = define(Admin, "login_key_changed")

	TenantExported = define(Admin, "tenant_exported")
	TenantImported = define(Admin, "tenant_imported")
	ImportFailed   = define(Admin, "import_failed")

	EnrollTokenIssued = define(Admin, "enroll_token_issued")
	DeviceEnrolled    = define(Admin, "device_enrolled")
	DeviceRevoked     = define(Admin, "device_revoked")
	SecretSet         = define(Admin, "secret_set")
	SecretDeleted     = define(Admin, "secret_deleted")

	RuntimeTokenIssued    = define(RuntimeToken, "runtime_token_issued")
	RuntimeTokenRefreshed = define(RuntimeToken, "runtime_token_refreshed")

	ActuationAllowed = define(Safety, "actuation_allowed")
	ActuationDenied  = define(Safety, "actuation_denied")
	DesiredChanged   = define(Safety, "desired_changed")
	DeviceCommanded  = define(Safety, "device_commanded")

	PluginEvent    = define(Plugin, "plugin_event")
	AlarmAbandoned = define(Plugin, "alarm_abandoned")

	ToolCalled    = define(Invocation, "tool_called")
	AlarmFired    = define(Invocation, "alarm_fired")
	SocketOpened  = define(Invocation, "socket_opened")
	SocketMessage = define(Invocation, "socket_message")
	SocketClosed  = define(Invocation, "socket_closed")
)

// Chains is one tenant's logs.
type Chains struct {
	tenant *storage.Tenant
	tables [logCount]storage.Table
	bounds bounds
}

// Open returns the logs of a tenant.
func Open(t *storage.Tenant) *Chains {
	c := &Chains{tenant: t}
	for l := range logCount {
		c.tables[l] = t.Table("audit:" + l.String())
	}
	c.tables[Plugin] = t.CountedTable("audit:" + Plugin.String()) // guests choose how much goes here
	c.tables[Admin] = c.tables[Admin].Vital()
	return c
}
