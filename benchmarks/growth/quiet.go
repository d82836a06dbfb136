//go:build linux

package main

import (
	"context"
	"encoding/json"
	"os"
	"os/exec"
	"time"

	"github.com/tenon-gateway/tenon/benchmarks/load"
)

// quietVariable holds the job of a process that is to be a quiet tenant.
const quietVariable = "GROWTH_QUIET"

type quietJob struct {
	Target load.Target
	Time   time.Duration
}

// tail is the p99 of a call that reads, and of one that writes.
type tail struct{ Get, Increment time.Duration }

// timeQuietly calls the first tenant's tools 200 times a second, one tool after the other. It does so from
// a process of its own, since the scheduler of one that also makes a heavy load would delay it.
func (g *gateway) timeQuietly(ctx context.Context, each time.Duration) (t tail, err error) {
	self, err := os.Executable()
	if err != nil {
		return t, err
	}
	job, err := json.Marshal(quietJob{g.tenants[0], each})
	if err != nil {
		return t, err
	}
	process := exec.CommandContext(ctx, self)
	process.Env, process.Stderr = append(os.Environ(), quietVariable+"="+string(job)), os.Stderr
	out, err := process.Output()
	if err != nil {
		return t, err
	}
	return t, json.Unmarshal(out, &t)
}

func beQuiet(encoded string) error {
	var job quietJob
	if err := json.Unmarshal([]byte(encoded), &job); err != nil {
		return err
	}
	var t tail
	for tool, p99 := range map[string]*time.Duration{"get": &t.Get, "increment": &t.Increment} {
		r, err := load.Run(context.Background(), load.Config{Targets: []load.Target{job.Target}, Tool: tool, Nodes: 8, Connections: 8, Rate: 200, Duration: job.Time})
		if err == nil {
			err = r.Err()
		}
		if err != nil {
			return err
		}
		*p99 = r.Latency.Quantile(0.99)
	}
	return json.NewEncoder(os.Stdout).Encode(t)
}
