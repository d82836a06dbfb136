// Package browser_test drives the console in headless Chromium. It is a package of its own so
// that no other test links the driver.
package browser_test

import (
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"

	"github.com/tenon-gateway/tenon/internal/testenv"
)

var screenshots = flag.String("screenshots", "", "write pictures of each page into this `folder`")

// insecureHost is loopback under a name that a browser does not count as secure.
const insecureHost = "console.test"

// tab is the one tab of the one browser. Its methods fail the test.
type tab struct {
	t   *testing.T
	ctx context.Context
}

func findBrowser(t *testing.T) string {
	for _, name := range []string{"chromium", "chromium-browser", "google-chrome"} {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	testenv.Missing(t, "chromium on PATH")
	return ""
}

// openTab also fails the test for any exception, policy violation or console error, except the
// browser's own note of a 4xx reply from the API.
func openTab(t *testing.T, browser string) tab {
	options := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath(browser), chromedp.DisableGPU,
		chromedp.Flag("host-resolver-rules", "MAP "+insecureHost+" 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))
	for _, name := range []string{"disable-background-networking", "disable-component-update", "disable-sync", "disable-quic", "no-proxy-server"} {
		options = append(options, chromedp.Flag(name, true))
	}
	if os.Geteuid() == 0 { // Chromium's sandbox refuses root
		options = append(options, chromedp.NoSandbox)
	}
	ctx, endTime := context.WithTimeout(context.Background(), 4*time.Minute)
	ctx, endBrowser := chromedp.NewExecAllocator(ctx, options...)
	ctx, endTab := chromedp.NewContext(ctx)
	messages, read := chromedp.Console(ctx), make(chan struct{})
	go func() {
		defer close(read)
		for m, err := range messages {
			if err != nil {
				return
			}
			refusal := m.Source == "network" && strings.Contains(m.URL, "/v1/") && strings.Contains(m.Text, "status of 4")
			// Plain HTTP cannot have this header's protection, and the browser says so.
			plainHTTP := strings.Contains(m.URL, insecureHost) && strings.Contains(m.Text, "Cross-Origin-Opener-Policy")
			if (m.IsException() || m.Type == "error" || m.Type == "warning") && !refusal && !plainHTTP {
				t.Errorf("the browser's console has: %s (%s:%d)", m.Text, m.URL, m.Line+1)
			}
		}
	}()
	t.Cleanup(func() {
		endTab()
		endBrowser()
		endTime()
		<-read
	})
	return tab{t, ctx}
}

func (b tab) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, 30*time.Second)
	defer cancel()
	check(b.t, chromedp.Do(ctx, steps...))
}

// script is fmt.Sprintf with each argument as JSON.
func script(format string, args ...any) string {
	for i, arg := range args {
		encoded, _ := json.Marshal(arg)
		args[i] = encoded
	}
	return fmt.Sprintf(format, args...)
}

func (b tab) eval(expression string) string {
	b.t.Helper()
	result, err := chromedp.Run(b.ctx, chromedp.Evaluate[string]("(async () => String(await ("+expression+")))()", chromedp.EvalAwaitPromise))
	check(b.t, err)
	return result
}

func (b tab) await(condition string) {
	b.t.Helper()
	for deadline := time.Now().Add(20 * time.Second); b.eval("!!("+condition+")") != "true"; time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			b.t.Fatalf("never true: %s\nThe page says:\n%.3000s", condition, b.eval("document.body.innerText"))
		}
	}
}

// sees waits for each text, and checks that no tenant's text has become an element.
func (b tab) sees(texts ...string) {
	b.t.Helper()
	for _, text := range texts {
		b.await(script("document.body.innerText.includes(%s)", text))
	}
	b.await(`!document.querySelector(".loading, [aria-busy]")`)
	equal(b.t, "elements made from a tenant's text", b.eval(`document.querySelectorAll("[data-hostile]").length`), "0")
}

// load opens a URL in a new document.
func (b tab) load(url string) {
	b.t.Helper()
	b.do(chromedp.Navigate("about:blank"), chromedp.Navigate(url))
}

func (b tab) visit(page string, texts ...string) {
	b.t.Helper()
	b.eval(script(`new Promise((done) => {
		addEventListener("hashchange", done, {once: true});
		history.replaceState(null, "", "#"); // or a page that is already shown would not be loaded again
		location.hash = %[1]s;
	})`, "#/"+page))
	b.sees(texts...)
}

// press clicks the last button with this label, which is a dialog's if one is open.
func (b tab) press(label string) {
	b.t.Helper()
	button := script(`[...document.querySelectorAll("button")].findLast((b) => b.textContent === %s)`, label)
	b.await(button)
	b.eval(button + ".click()")
}

func (b tab) enter(selector, value string) {
	b.t.Helper()
	b.eval(script(`Object.assign(document.querySelector(%s), {value: %s}).dispatchEvent(new Event("input"))`, selector, value))
}

func (b tab) resize(width, height int64, scheme string) {
	b.t.Helper()
	b.do(chromedp.EmulateViewport(width, height))
	_, err := chromedp.Call(b.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
		Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}},
	})
	check(b.t, err)
}

func (b tab) photograph(name string) {
	b.t.Helper()
	if *screenshots != "" {
		png, err := chromedp.Run(b.ctx, chromedp.CaptureScreenshot())
		check(b.t, err)
		check(b.t, os.WriteFile(filepath.Join(*screenshots, strings.ReplaceAll(name, "/", "-")+".png"), png, 0o644))
	}
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal(t *testing.T, what, got, want string) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %q, want %q", what, got, want)
	}
}
