// Package bench loads a gateway with calls to a counter plugin, and checks afterwards that the
// counters add up. The load generator is benchmarks/load.
package bench

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"strings"

	"github.com/tenon-gateway/tenon/benchmarks/load"
)

// Report is what a run measured.
type Report struct {
	Workload    string           `json:"workload"`
	Connections int              `json:"connections"`
	Nodes       int64            `json:"nodes"`
	Rate        int64            `json:"rate"`
	Seconds     float64          `json:"seconds"`
	OK          int64            `json:"ok"`
	PerSecond   float64          `json:"per_second"`
	P50         int64            `json:"p50_us"`
	P99         int64            `json:"p99_us"`
	P999        int64            `json:"p999_us"`
	Max         int64            `json:"max_us"`
	Unsent      int64            `json:"unsent"`
	Errors      map[string]int64 `json:"errors"`
	// Counters is nil if they could not be read back.
	Counters *Counters `json:"counters"`
}

// Counters compares what the counters hold with the increments that were sent.
type Counters struct {
	Sum          int64 `json:"sum"`
	Acknowledged int64 `json:"acknowledged"`
	Uncertain    int64 `json:"uncertain"`
	AddUp        bool  `json:"add_up"`
}

// Stages are called as a run gets to them.
type Stages struct {
	Loading     func()
	ReadingBack func(counters int64)
}

// Run sends a workload (increment, read, hot or new-actor) and reads the counters back. It returns
// a report whenever the load ran, even if the check after it fails.
func Run(ctx context.Context, c load.Config, workload string, stages Stages) (*Report, error) {
	// Fresh names, so that the counters start at zero and no node of the tenant's is touched.
	c.Prefix, c.Tool = plugin+"-"+strings.ToLower(rand.Text()[:8])+"-", "increment"
	var check Counters
	switch workload {
	case "hot":
		c.Nodes = 1
	case "new-actor":
		c.Nodes = 0
	case "read":
		if _, err := load.Sweep(ctx, c); err != nil {
			return nil, fmt.Errorf("write the counters to read: %w", err)
		}
		c.Tool, check.Acknowledged = "read", c.Nodes
	}
	stages.Loading()
	r, err := load.Run(ctx, c)
	if err != nil {
		return nil, err
	}
	if workload != "read" {
		check.Acknowledged, check.Uncertain = r.OK, r.Uncertain
	}
	if workload == "new-actor" {
		c.Nodes = r.Sent
	}
	report := &Report{
		Workload: workload, Connections: c.Connections, Nodes: c.Nodes, Rate: c.Rate,
		Seconds: r.Elapsed.Seconds(), OK: r.OK, PerSecond: r.PerSecond(), Unsent: r.Unsent, Errors: r.Errors,
		P50: r.Latency.Quantile(0.5).Microseconds(), P99: r.Latency.Quantile(0.99).Microseconds(),
		P999: r.Latency.Quantile(0.999).Microseconds(), Max: r.Latency.Max().Microseconds(),
	}

	stages.ReadingBack(c.Nodes)
	c.Tool = "read"
	if check.Sum, err = load.Sweep(ctx, c); err != nil {
		return report, fmt.Errorf("read the counters back: %w", err)
	}
	check.AddUp = check.Sum >= check.Acknowledged && check.Sum <= check.Acknowledged+check.Uncertain
	report.Counters = &check
	switch {
	case !check.AddUp:
		return report, fmt.Errorf("the counters add up to %d, but %d increments were acknowledged", check.Sum, check.Acknowledged)
	case r.OK == 0:
		return report, errors.New("no call succeeded")
	}
	return report, nil
}
