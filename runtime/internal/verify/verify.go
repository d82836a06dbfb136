// Package verify checks all that a gateway stores on its own disk, and mends the heads of audit logs.
package verify

import (
	"context"
	"errors"
	"time"

	"github.com/tenon-gateway/tenon/internal/checkup"
	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/internal/id"
	"github.com/tenon-gateway/tenon/runtime/internal/audit"
	"github.com/tenon-gateway/tenon/storage"
)

// maxListed bounds the damaged objects that a result names.
const maxListed = 10_000

// Run checks the audit logs only of tenants that the store serves. isAlone says that no gateway is
// using it.
func Run(ctx context.Context, store *storage.Store, isAlone bool) (checkup.Result, error) {
	v := checkup.Result{DamagedObjects: []checkup.DamagedObject{}, DamagedLogs: []checkup.DamagedLog{}}
	objects, err := store.Verify(ctx, func(file string, tenant id.Tenant, key string) {
		if v.DamagedObjectCount++; len(v.DamagedObjects) < maxListed {
			v.DamagedObjects = append(v.DamagedObjects, checkup.DamagedObject{TenantID: tenant.String(), Key: key, File: file})
		}
	})
	if errors.Is(err, storage.ErrDamaged) {
		return v, fault.Unavailable.Errorf("%v", err)
	} else if err != nil {
		return v, err
	}
	v.Objects, v.UnsummedObjects = objects.Checked, objects.Unsummed
	var failures []error
	err = store.EachTenant(ctx, func(t *storage.Tenant) {
		findings, err := audit.Open(t).Mend(isAlone, time.Now())
		for _, f := range findings {
			v.DamagedLogs = append(v.DamagedLogs, checkup.DamagedLog{TenantID: t.ID().String(), Log: f.Log.String(), IsMended: f.IsMended, Detail: f.Detail})
		}
		if v.Tenants++; err != nil && t.IsServed() && !errors.Is(err, fault.TenantInactive) {
			failures = append(failures, err)
		}
	})
	return v, errors.Join(append(failures, err)...)
}
