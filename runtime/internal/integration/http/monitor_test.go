package http_test

import (
	"io"
	"net/http"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/tenon-gateway/tenon/internal/fault"
	. "github.com/tenon-gateway/tenon/runtime/internal/integration/harness"
)

func private(g *Gateway, path string) (status int, body string) {
	resp, err := g.Client.Get(g.MetricsURL() + path)
	Check(g.T, err)
	defer resp.Body.Close()
	data, err := io.ReadAll(resp.Body)
	Check(g.T, err)
	return resp.StatusCode, string(data)
}

func TestMetricsNameNothingThatAClientChose(t *testing.T) {
	t.Parallel()
	g := Start(t, func(c *Config) { c.MetricsListen = "127.0.0.1:0" })
	a := g.SignUp().WithProbe()
	for range 3 {
		a.Run("chosen-node", Step{"count"}).OK()
	}
	a.Call("chosen-node", "chosen-tool", nil).Fails(fault.NotFound)
	for _, path := range []string{"/chosen-path", "/metrics", "/debug/pprof/heap"} {
		g.Do("GET", path, nil).Fails(fault.NotFound)
	}
	a.Visit("chosen-node").ID()

	_, page := private(g, "/metrics")
	value := func(series string) float64 {
		_, rest, found := strings.Cut(page, "\n"+series+" ")
		text, _, _ := strings.Cut(rest, "\n")
		n, err := strconv.ParseFloat(text, 64)
		if !found || err != nil {
			t.Fatalf("no %s in:\n%s", series, page)
		}
		return n
	}
	const call = `route="POST /v1/tenants/{t}/nodes/{node}/tools/{tool}"}`
	for series, want := range map[string]float64{
		`tenon_requests_total{code="200",` + call: 3, `tenon_requests_total{code="404",` + call: 1, `tenon_request_seconds_count{` + call: 4,
		`tenon_requests_total{code="404",route="unknown"}`: 3, "tenon_sockets": 1, "tenon_actors": 1, "tenon_ready": 1, "tenon_flush_failures_total": 0,
	} {
		Equal(t, series, value(series), want)
	}
	for _, series := range []string{"tenon_flush_seconds_sum", "tenon_flush_bytes_sum", "tenon_instance_memory_bytes", "tenon_disk_free_bytes", "go_goroutines"} {
		Equal(t, series+" is positive", value(series) > 0, true)
	}
	Equal(t, "a client's words are in the metrics", strings.Contains(page, "chosen"), false)
	var documented []string
	for _, match := range regexp.MustCompile(`# TYPE (tenon_\w+)`).FindAllStringSubmatch(page, -1) {
		documented = append(documented, "`"+match[1]+"`")
	}
	CheckPage(t, "reference/metrics.md", "", documented)

	for path, want := range map[string]int{"heap": 200, "profile?seconds=1": 200, "profile?seconds=121": 400, "cmdline": 404} {
		status, body := private(g, "/debug/pprof/"+path)
		Equal(t, path, status, want)
		Equal(t, path+" is gzipped", strings.HasPrefix(body, "\x1f\x8b"), want == http.StatusOK)
	}
}
