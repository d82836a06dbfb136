package main

import (
	"fmt"
	"slices"
	"strings"
)

const (
	startMarker = "<!-- compare:start -->"
	endMarker   = "<!-- compare:end -->"
)

type report struct {
	Date              string   `json:"date"`
	Machine           machine  `json:"machine"`
	Tenon             string   `json:"tenon"`
	Workerd           string   `json:"workerd,omitempty"`
	Runs              int      `json:"runs"`
	Seconds           int      `json:"seconds"`
	TokenBytes        int      `json:"token_bytes"`
	Rows              []result `json:"rows"`
	WorkerdActorBytes float64  `json:"workerd_actor_bytes,omitempty"`
}

type result struct {
	Name    string  `json:"name"`
	Title   string  `json:"title"`
	Tenon   *series `json:"tenon"`
	Workerd *series `json:"workerd,omitempty"`
}

// A series is one server's runs of one row. Its counts include the warm-up.
type series struct {
	Median       sample   `json:"median"`
	Runs         []sample `json:"runs"`
	Acknowledged int      `json:"increments_acknowledged"`
	Counted      int      `json:"increments_counted"`
}

type sample struct {
	Rate       float64 `json:"requests_per_second"`
	P50        float64 `json:"p50_ms"`
	P99        float64 `json:"p99_ms"`
	ServerBusy float64 `json:"server_busy"` // as a share of its core
	WrkBusy    float64 `json:"wrk_busy"`
}

func median[T any](items []T, value func(T) float64) float64 {
	values := make([]float64, len(items))
	for i, item := range items {
		values[i] = value(item)
	}
	slices.Sort(values)
	return (values[(len(values)-1)/2] + values[len(values)/2]) / 2
}

func medianSample(runs []sample) sample {
	return sample{
		Rate:       median(runs, func(s sample) float64 { return s.Rate }),
		P50:        median(runs, func(s sample) float64 { return s.P50 }),
		P99:        median(runs, func(s sample) float64 { return s.P99 }),
		ServerBusy: median(runs, func(s sample) float64 { return s.ServerBusy }),
		WrkBusy:    median(runs, func(s sample) float64 { return s.WrkBusy }),
	}
}

// ratio is rounded down to the tenth that is shown, so that it never overstates Tenon's lead.
func (r result) ratio() float64 {
	return float64(int(10*r.Tenon.Median.Rate/r.Workerd.Median.Rate)) / 10
}

func (r report) markdown() string {
	var b strings.Builder
	if len(r.Rows) > 0 {
		b.WriteString("| Work | Tenon, requests/s | workerd, requests/s | Ratio | Tenon p50 | Tenon p99 | workerd p50 | workerd p99 |\n" +
			"|---|--:|--:|--:|--:|--:|--:|--:|\n")
		for _, row := range r.Rows {
			b.WriteString(row.markdown())
		}
		b.WriteString("\n")
	}
	if r.WorkerdActorBytes != 0 {
		fmt.Fprintf(&b, "workerd holds %.0f KB of memory for each idle actor.\n\n", r.WorkerdActorBytes/1000)
	}
	m := r.Machine
	fmt.Fprintf(&b, "- Machine: %s, %d cores, %.0f GiB, Linux %s. On its %s, a 4 KiB append and sync takes %s µs.\n",
		m.CPU, m.Cores, float64(m.MemoryMiB)/1024, m.Kernel, m.FileSystem, thousands(float64(m.SyncMicros)))
	fmt.Fprintf(&b, "- Versions: Tenon %s", r.Tenon)
	if r.Workerd != "" {
		fmt.Fprintf(&b, "; workerd %s", r.Workerd)
	}
	fmt.Fprintf(&b, ".\n- Runs: the median of %d × %d s, with a token of %s bytes, on %s.\n",
		r.Runs, r.Seconds, thousands(float64(r.TokenBytes)), r.Date)
	return b.String()
}

func (r result) markdown() string {
	t := r.Tenon.Median
	cells := []string{r.Title, thousands(t.Rate), "–", "–", millis(t.P50), millis(t.P99), "–", "–"}
	if r.Workerd != nil {
		w := r.Workerd.Median
		cells[2], cells[3] = thousands(w.Rate), fmt.Sprintf("%.1f×", r.ratio())
		cells[6], cells[7] = millis(w.P50), millis(w.P99)
	}
	return "| " + strings.Join(cells, " | ") + " |\n"
}

func millis(ms float64) string { return fmt.Sprintf("%.1f ms", ms) }

func thousands(n float64) string {
	text := fmt.Sprintf("%.0f", n)
	for i := len(text) - 3; i > 0; i -= 3 {
		text = text[:i] + "," + text[i:]
	}
	return text
}

// splice replaces what stands between the markers of a page.
func splice(page, text string) (string, error) {
	before, rest, _ := strings.Cut(page, startMarker)
	_, after, found := strings.Cut(rest, endMarker)
	if !found {
		return "", fmt.Errorf("the page needs %s and then %s", startMarker, endMarker)
	}
	return before + startMarker + "\n\n" + text + "\n" + endMarker + after, nil
}
