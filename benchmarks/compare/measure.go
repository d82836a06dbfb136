package main

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"
)

const (
	warmUp     = 2 * time.Second
	idleActors = 1000
)

func (b *bench) measure(ctx context.Context) (report, error) {
	r := report{
		Date: time.Now().Format(time.DateOnly), Machine: b.machine, Tenon: b.tenonVersion, Workerd: b.workerdVersion,
		Runs: b.runs, Seconds: int(b.duration.Seconds()),
	}
	workerd := make(map[work]*series)
	for _, row := range b.rows {
		var err error
		if row.name != memoryRow {
			res := result{Name: row.name, Title: row.title}
			err = b.withTenon(ctx, row.goGuest, func(s *server) (err error) {
				res.Tenon, err = b.load(ctx, s, row)
				return err
			})
			if err == nil && !b.noWorkerd && workerd[row.work] == nil {
				err = b.withWorkerd(false, func(s *server) (err error) {
					workerd[row.work], err = b.load(ctx, s, row)
					return err
				})
			}
			res.Workerd = workerd[row.work]
			r.Rows = append(r.Rows, res)
		} else if !b.noWorkerd {
			r.WorkerdActorBytes, err = b.workerdMemory(ctx)
		}
		if err != nil {
			return r, fmt.Errorf("row %s: %w", row.name, err)
		}
	}
	r.TokenBytes = len(b.bearer)
	return r, nil
}

// load warms a server up, measures it, and then reads back every counter that wrk may have reached.
func (b *bench) load(ctx context.Context, s *server, r row) (*series, error) {
	// Reads must find a stored value, and the guest must be compiled before wrk starts.
	prefix := "n"
	nodes := nodeNames(prefix, max(r.work.actors, 1))
	if _, err := s.sum(ctx, "increment", nodes); err != nil {
		return nil, err
	}
	out := &series{Acknowledged: len(nodes)}
	inFlight := 0
	for run := range b.runs + 1 {
		label, d := "run "+strconv.Itoa(run), b.duration
		if run == 0 {
			label, d = "warm-up", min(d, warmUp)
		}
		if r.work.actors == 0 {
			prefix = fmt.Sprintf("r%d-", run)
		}
		raw, got, err := b.wrk(ctx, s, r.work, prefix, d)
		if err != nil {
			return nil, err
		}
		progress("%-8s %-7s %-7s %7s/s  p50 %s  p99 %s  busy: server %.0f%%, wrk %.0f%%", r.name, s.name, label,
			thousands(got.Rate), millis(got.P50), millis(got.P99), 100*got.ServerBusy, 100*got.WrkBusy)
		if run > 0 {
			out.Runs = append(out.Runs, got)
		}
		if r.work.tool == "increment" {
			out.Acknowledged += raw.Replies
			inFlight += min(connections, raw.Issued-raw.Replies)
		}
		if r.work.actors == 0 {
			nodes = append(nodes, nodeNames(prefix, raw.Issued)...)
		}
		// Calls that wrk left behind would otherwise take time from the next run.
		if _, err := s.sum(ctx, "get", nodes[max(0, len(nodes)-connections):]); err != nil {
			return nil, err
		}
	}
	var err error
	if out.Counted, err = s.sum(ctx, "get", nodes); err != nil {
		return nil, err
	}
	out.Median = medianSample(out.Runs)
	return out, checkCount(out.Counted, out.Acknowledged, inFlight)
}

func checkCount(counted, acknowledged, inFlight int) error {
	if counted < acknowledged || counted > acknowledged+inFlight {
		return fmt.Errorf("the counters add up to %d, but %d increments were acknowledged and at most %d more were in flight",
			counted, acknowledged, inFlight)
	}
	return nil
}

// workerdMemory returns by how many bytes workerd's resident memory grows for each actor it holds.
func (b *bench) workerdMemory(ctx context.Context) (float64, error) {
	if b.bearer == "" {
		if err := b.withTenon(ctx, false, func(*server) error { return nil }); err != nil {
			return 0, err
		}
	}
	grown := make([]float64, b.runs)
	for run := range grown {
		err := b.withWorkerd(true, func(s *server) error {
			if _, err := s.sum(ctx, "increment", nodeNames("warm", 2*connections)); err != nil {
				return err
			}
			before := kibibytes(s.proc("status"), "VmRSS")
			_, err := s.sum(ctx, "increment", nodeNames("idle", idleActors))
			grown[run] = float64(kibibytes(s.proc("status"), "VmRSS")-before) * 1024 / idleActors
			return err
		})
		if err != nil {
			return 0, err
		}
		progress("%-8s workerd run %-3d %.0f KB for each actor", memoryRow, run+1, grown[run]/1000)
	}
	return median(grown, func(n float64) float64 { return n }), nil
}

func nodeNames(prefix string, n int) []string {
	names := make([]string, n)
	for i := range names {
		names[i] = prefix + strconv.Itoa(i+1)
	}
	return names
}

// sum calls a tool once on each node, and adds up the counts that it returns.
func (s *server) sum(ctx context.Context, tool string, nodes []string) (int, error) {
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	var total atomic.Int64
	var callers sync.WaitGroup
	for share := range slices.Chunk(nodes, len(nodes)/connections+1) {
		callers.Go(func() {
			for _, node := range share {
				var reply struct{ Count int64 }
				out, err := s.client.Call(ctx, node, tool, json.RawMessage(input(tool)))
				if err == nil {
					err = json.Unmarshal(out, &reply)
				}
				if err != nil {
					fail(fmt.Errorf("%s on %s: %w", tool, node, err))
					return
				}
				total.Add(reply.Count)
			}
		})
	}
	callers.Wait()
	return int(total.Load()), context.Cause(ctx)
}
