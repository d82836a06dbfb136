// Package checkup is the result of tenon verify, which a gateway sends and its client reads.
package checkup

// Result is what a check has found in a data directory whose database is sound.
type Result struct {
	// Tenants is how many had the heads of their audit logs checked. In a cluster, those are the
	// tenants that the member serves.
	Tenants int `json:"tenants"`
	// Objects is how many were read from the folder. UnsummedObjects of them have no checksums.
	Objects            int `json:"objects"`
	UnsummedObjects    int `json:"unsummed_objects"`
	DamagedObjectCount int `json:"damaged_object_count"`
	// DamagedObjects has the first 10,000.
	DamagedObjects []DamagedObject `json:"damaged_objects"`
	DamagedLogs    []DamagedLog    `json:"damaged_logs"`
}

// DamagedObject cannot be read until it is stored again.
type DamagedObject struct {
	TenantID string `json:"tenant_id"`
	Key      string `json:"key"`
	File     string `json:"file"`
}

// DamagedLog is an audit log whose head did not fit its rows.
type DamagedLog struct {
	TenantID string `json:"tenant_id"`
	Log      string `json:"log"`
	IsMended bool   `json:"is_mended"`
	Detail   string `json:"detail"`
}
