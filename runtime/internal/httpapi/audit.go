package httpapi

import (
	"math"
	"strconv"

	"github.com/tenon-gateway/tenon/runtime/internal/audit"
)

func readAudit(r *request) error { return sendAudit(r, r.caller.Tenant.Audit) }

func getCheckpoint(r *request) error {
	log, err := audit.ParseLog(string(r.part("{log}")))
	if err != nil {
		return err
	}
	r.engine.FlushRefusals()
	r.work(signing)
	if err := r.caller.Tenant.Audit.ReplaceRetired(r.engine.Tenants.Authority()); err != nil {
		return err
	}
	return r.send(r.caller.Tenant.Audit.Checkpoints(log, r.engine.Tenants.Authority(), r.Time()))
}

func sendAudit(r *request, chains *audit.Chains) error {
	log, err := audit.ParseLog(string(r.part("{log}")))
	if err != nil {
		return err
	}
	after, err := r.number("after", 0, 0, math.MaxInt64)
	if err != nil {
		return err
	}
	limit, err := r.number("limit", defaultPage, 1, maxPage)
	if err != nil {
		return err
	}
	r.engine.FlushRefusals()
	r.work(listing)
	rows, next, err := chains.Rows(log, after, int(limit))
	reply := map[string]any{"rows": rows}
	if next > 0 {
		reply["next"] = strconv.FormatInt(next, 10)
	}
	return r.send(reply, err)
}
