package main

import (
	"encoding/xml"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got the error %v, want one with %q", err, text)
	}
}

func TestBadOptionsAreExplained(t *testing.T) {
	for args, want := range map[string]string{
		"--only read,warm":           `no row "warm"; the rows are read, write`,
		"--duration 1500ms":          "whole seconds",
		"--runs 0":                   "1 to 25",
		"read":                       "--only",
		"--only memory --no-workerd": "only workerd",
	} {
		_, err := parseOptions(strings.Fields(args))
		wantError(t, err, want)
	}
}

func TestOnlyAWholeComparisonIsWritten(t *testing.T) {
	for args, want := range map[string]bool{"": true, "--runs 1": true, "--only hot": false, "--no-workerd": false, "--no-write": false} {
		if o, err := parseOptions(strings.Fields(args)); err != nil || o.noWrite == want {
			t.Errorf("%q: noWrite is %t, error %v", args, o.noWrite, err)
		}
	}
}

func TestMissingToolsAreNamed(t *testing.T) {
	t.Setenv("PATH", t.TempDir())
	err := needTools("wrk", "npm")
	wantError(t, err, "apt install wrk")
	wantError(t, err, "npm is not on PATH")
}

func TestParseWrk(t *testing.T) {
	got, err := parseWrk("Running 1s test\nRESULT " + `{"issued":565,"replies":500,"micros":1000100,"p50":900,"p99":4000}` + "\n")
	if want := (wrkResult{Issued: 565, Replies: 500, Micros: 1000100, P50: 900, P99: 4000}); err != nil || got != want {
		t.Errorf("got %+v, %v", got, err)
	}
	for out, want := range map[string]string{
		"unable to connect":                "unable to connect",
		`RESULT {"replies":`:               "wrk's result",
		`RESULT {"replies":0}`:             "no reply",
		`RESULT {"replies":9,"refused":2}`: "2 error replies",
		`RESULT {"replies":9,"broken":3}`:  "3 socket errors",
		`RESULT {"replies":9,"late":4}`:    "4 timeouts",
	} {
		_, err := parseWrk(out)
		wantError(t, err, want)
	}
}

func TestCountsMayExceedOnlyByCallsInFlight(t *testing.T) {
	for counted, ok := range map[int]bool{999: false, 1000: true, 1064: true, 1065: false} {
		if err := checkCount(counted, 1000, 64); (err == nil) != ok {
			t.Errorf("%d counted: %v", counted, err)
		}
	}
}

func TestReadingProc(t *testing.T) {
	if first, last, err := twoCores("2-3,8"); first != 2 || last != 8 || err != nil {
		t.Errorf("cores %d and %d, %v", first, last, err)
	}
	_, _, err := twoCores("5")
	wantError(t, err, "a core each")
	for dir, want := range map[string]string{"/tmp/x": "tmpfs", "/tmp2/x": "ext4"} {
		if got := fileSystem("tmpfs /tmp tmpfs rw 0 0\n/dev/sda / ext4 rw 0 0\n", dir); got != want {
			t.Errorf("%s is on %s, want %s", dir, got, want)
		}
	}
	if got := kibibytes("VmHWM:\t 9 kB\nVmRSS:\t  1234 kB\n", "VmRSS"); got != 1234 {
		t.Errorf("VmRSS is %d", got)
	}
	if got := processorTime("7 (a) b) S 1 7 7 0 -1 0 0 0 0 0 120 30 0 0"); got != 1500*time.Millisecond {
		t.Errorf("processor time is %s", got)
	}
}

func TestDocsGetTheTableAndChart(t *testing.T) {
	of := func(runs ...sample) *series { return &series{Median: medianSample(runs)} }
	workerd := of(sample{Rate: 4000, P50: 10, P99: 20}, sample{Rate: 6000, P50: 14, P99: 30})
	r := report{WorkerdActorBytes: 175000, Rows: []result{
		{Title: "Fast & short", Workerd: workerd,
			Tenon: of(sample{Rate: 90000, P50: 1, P99: 3}, sample{Rate: 100, P50: 1, P99: 50}, sample{Rate: 40000, P50: 1, P99: 4})},
		{Title: "Slow", Workerd: workerd, Tenon: of(sample{Rate: 39999, P50: 2, P99: 12})},
	}}
	dir := t.TempDir()
	read := func(path string) string {
		data, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		return string(data)
	}
	path := filepath.Join(dir, "benchmarks")
	if err := os.WriteFile(path+".md", []byte(read("../../docs/how-it-works/benchmarks.md")), 0o600); err != nil {
		t.Fatal(err)
	}
	for range 2 {
		if err := writeDocs(dir, r, []byte("{}")); err != nil {
			t.Fatal(err)
		}
	}
	for _, want := range []string{
		"# Benchmarks\n", "\n## Growth\n", "holds 175 KB",
		"| Fast & short | 40,000 | 5,000 | 8.0× | 1.0 ms | 4.0 ms | 12.0 ms | 25.0 ms |",
		"| Slow | 39,999 | 5,000 | 7.9× | 2.0 ms | 12.0 ms | 12.0 ms | 25.0 ms |",
	} {
		if n := strings.Count(read(path+".md"), want); n != 1 {
			t.Errorf("the page has %q %d times", want, n)
		}
	}
	var chart struct {
		Rects []struct {
			Width float64 `xml:"width,attr"`
		} `xml:"rect"`
	}
	if err := xml.Unmarshal([]byte(read(path+".svg")), &chart); err != nil {
		t.Fatal(err)
	}
	if bars := chart.Rects[1:]; len(bars) != 4 || int(bars[0].Width/bars[1].Width+0.5) != 8 {
		t.Errorf("the bars are %v, want four, the first 8 times the second", bars)
	}
	_, err := splice(endMarker+startMarker, "")
	wantError(t, err, startMarker)
}
