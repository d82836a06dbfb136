package main

import (
	"context"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/tenon-gateway/tenon/cmd/tenon/internal/connect"
	"github.com/tenon-gateway/tenon/internal/fault"
	"github.com/tenon-gateway/tenon/sdk/client"
)

func (a *app) tenantUsageCommand() *cobra.Command {
	return a.jsonFlag(a.clientFlags(&cobra.Command{
		Use:         "usage [TENANT_ID]",
		Short:       "Print the usage and quotas of the tenant, or of a descendant",
		Args:        between(0, 1),
		Annotations: hints{fault.TenantDenied: seeDescendants}.notes(),
		RunE: a.online(func(ctx context.Context, gateway *connect.Gateway, args []string) (err error) {
			var usage client.Usage
			if len(args) == 0 {
				usage, err = gateway.Usage(ctx)
			} else {
				usage, err = gateway.UsageOf(ctx, args[0])
			}
			if err != nil {
				return err
			}
			return a.printUsage(usage)
		}),
	}))
}

func (a *app) printUsage(usage client.Usage) error {
	if a.json {
		return a.out.json(usage)
	}
	a.out.table(append([][]string{{"Tenant ID", usage.TenantID}}, usageRows(usage)...)...)
	return nil
}

func usageRows(u client.Usage) [][]string {
	quota := func(q client.Quota, format func(int64) string) string {
		if q.Used == nil {
			return "at most " + format(q.Limit)
		}
		return format(*q.Used) + " of " + format(q.Limit)
	}
	rate := decimal(u.RateLimit) + " a second"
	if u.NodeRateLimit > 0 {
		rate += ", and " + decimal(u.NodeRateLimit) + " for each node"
	}
	return [][]string{
		{"Calls", decimal(u.Calls)},
		{"Guest time", (time.Duration(u.GuestMicros) * time.Microsecond).String()},
		{"Stored", byteCount(u.StoredBytes)},
		{"Plugins", decimal(u.Plugins)},
		{"Rate limit", rate},
		{"Tree's storage", quota(u.Tree.StoredBytes, byteCount)},
		{"Tree's plugins", quota(u.Tree.Plugins, decimal)},
		{"Tree's instance memory", quota(u.Tree.InstanceMemory, byteCount)},
		{"Tree's queued input", quota(u.Tree.QueuedBytes, byteCount)},
		{"Tree's descendants", quota(u.Tree.Descendants, decimal)},
		{"Tree's code memory", quota(u.Tree.CodeMemory, byteCount)},
		{"Tree's memory in all", quota(u.Tree.Memory, byteCount) + ", which all trees share"},
		{"Tree's connections", quota(u.Tree.Connections, decimal)},
		{"Tree's invocation log", quota(u.Tree.InvocationLog, byteCount)},
		{"Admin log", quota(u.Tree.AdminLog, byteCount)},
		{"Safety log", quota(u.Tree.SafetyLog, byteCount)},
		{"Runtime token log", quota(u.Tree.RuntimeTokenLog, byteCount)},
	}
}

func decimal(n int64) string { return strconv.FormatInt(n, 10) }

// byteCount rounds to a tenth of the largest unit that fits.
func byteCount(n int64) string {
	size, unit := float64(n), "B"
	for _, next := range []string{"KiB", "MiB", "GiB", "TiB"} {
		if size >= 1024 {
			size, unit = size/1024, next
		}
	}
	return strings.TrimSuffix(fmt.Sprintf("%.1f", size), ".0") + " " + unit
}
