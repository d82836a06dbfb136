package devices

import "github.com/tenon-gateway/tenon/runtime/internal/tenants"

// Nodes returns in order up to limit names of devices that start with prefix and sort after the name after.
func Nodes(t *tenants.Tenant, prefix, after string, limit int) ([]string, error) {
	found, err := records(t).Keys(prefix, after, limit)
	names := make([]string, len(found))
	for i, r := range found {
		names[i] = r.Key
	}
	return names, err
}
